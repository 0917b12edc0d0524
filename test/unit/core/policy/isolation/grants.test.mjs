import { expect, test } from "vitest";
import {
  commonGrants,
  grantsOf,
  isGranted,
  isWithin,
} from "../../../../../src/core/policy/isolation/grants.ts";

const API = "https://api.example.com";
const grants = (isolate) => grantsOf({ isolate });

test.for([
  [`${API}/v1/`, `${API}/v1`, true],
  [`${API}/v1`, `${API}/v1/a/b?c=../..#d`, true],
  [` HTTPS://API.example.com:443/%761/ `, `${API}/v1/a`, true],
  [API, `${API}/any`, true],
  [`${API}/v1/`, `${API}/v1/a%2fb`, true],
  [`${API}/v1`, `${API}/v10`, false],
  [`${API}/v1/`, `${API}/`, false],
  [`${API}/v1/`, `${API}/?/v1/`, false],
  [API, `${API}.evil.example/`, false],
  [API, `${API}:8443/`, false],
  [API, "http://api.example.com/", false],
  [API, `${API}@evil.example/`, false],
  ...["..", "%2e%2e", "..%2f", "..%5c", "%252e%252e", "..;", "a/../.."].map((up) => [
    `${API}/v1/`,
    `${API}/v1/${up}/admin`,
    false,
  ]),
  [API, "not a URL", false],
])("the fetch grant %s and %s: %s", ([grant, url, covered]) => {
  expect(isGranted(grants({ fetch: [grant] }), "fetch", url)).toBe(covered);
});

test("two sets of grants have in common what both give", () => {
  const a = grants({ globals: ["Date", "URL"], env: ["A"], fetch: [`${API}/`, "https://b.example.com/x/"] });
  const b = grants({ globals: ["URL"], env: ["B"], fetch: [`${API}/v1/`, "https://b.example.com/y/"] });
  const common = commonGrants(a, b);
  expect(common).toEqual({ globals: ["URL"], env: [], fetch: [`${API}/v1/`] });
  expect([isWithin(common, a), isWithin(common, b), isWithin(a, b), isWithin(grants(true), common)]).toEqual([
    true,
    true,
    false,
    true,
  ]);
});

test("a global brings what belongs to it, and not the other way round", () => {
  const has = (granted, name) => isGranted(grants({ globals: [granted] }), "globals", name);
  expect([has("setInterval", "clearInterval"), has("Float32Array", "Float64Array")]).toEqual([true, true]);
  expect([has("clearInterval", "setInterval"), has("setInterval", "setTimeout")]).toEqual([false, false]);
});
