import fc from "fast-check";
import { expect, test } from "vitest";
import {
  addressOf,
  folderOf,
  isPlainUrl,
  resolvePlain,
  splitUrl,
  withEscapedCarets,
} from "../../../../src/common/url/address.ts";
import { lookupKey } from "../../../../src/common/url/matching.ts";
import { forAll, textOf } from "../../../helpers/properties.mjs";
import { CDN, PIECES, urls } from "../../../helpers/urls.mjs";

test("the shortcuts around the URL parser agree with it", () => {
  const names = textOf(
    ["a", "B", ".", "..", "/", "-", "@", "~", "+", "%41", "%2f", "\\", "?", "#", " ", "\n", ":", "é"],
    5,
  );
  let plain = 0;
  forAll(
    fc.constantFrom(
      "https://cdn.example.com/",
      "https://CDN.example.com/",
      "https://cdn.example.com:443/x/",
      "https://u@cdn.example.com/",
      "https://",
      "file:///",
    ),
    names,
    (start, name) => {
      const text = start + name;
      if (!isPlainUrl(text)) return;
      plain++;
      expect([new URL(text).href, lookupKey(text), new URL(text).username]).toEqual([text, text, ""]);
    },
  );
  forAll(urls, names, (base, name) => {
    const resolved = resolvePlain(`./${name}`, folderOf(base.href));
    if (resolved === undefined) return;
    plain++;
    expect(resolved).toBe(new URL(`./${name}`, base).href);
  });
  expect(plain).toBeGreaterThan(100);
});

test.for([
  ["/t@^1.2.0?target=node", "/t@^1.2.0?target=node"],
  ["/t@%5E1/%5e?a=%5E^#x", "/t@^1/^?a=%5E^"],
  ["/ui/.x/../../secret.mjs", "/secret.mjs"],
  ["/a/.b/./c/..", "/a/.b/"],
  ["/a/.b//c/.", "/a/.b//c/"],
  ["/%61%2d%7E/%c3%a9%2f%40%2B%2541", "/a-~/%C3%A9%2F%40%2B%2541"],
  ["/%7e%5E?signature=1", "/%7e^?signature=1"],
])("the address of %s is the same on every Node", ([written, address]) => {
  expect(addressOf(CDN + written)).toBe(CDN + address);
  expect(addressOf(written, `${CDN}/other/`)).toBe(CDN + address);
});

test("an address is its own address, holds no dot segment, and is requested as the same one", () => {
  forAll(textOf([...PIECES, "^", "%5e", ".x", "%7e"]), (path) => {
    const address = addressOf(`${CDN}/${path}`);
    expect([addressOf(address), addressOf(withEscapedCarets(address))]).toEqual([address, address]);
    expect(splitUrl(address)[1]).not.toMatch(/\/\.\.?(?:\/|$)/);
    expect(splitUrl(withEscapedCarets(address))[1]).not.toContain("^");
  });
});
