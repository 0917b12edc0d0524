import { PackageURL } from "packageurl-js";
import { expect, test } from "vitest";
import { addressOf } from "../../../../src/common/url/address.ts";
import { packageAt } from "../../../../src/review/sbom/cdn-packages.ts";
import { purlOf } from "../../../../src/review/sbom/purl.ts";

const MS = "pkg:npm/ms@2.1.3";
const SIGNALS = "pkg:npm/%40preact/signals@1.1.3";
const STD_PATH = "pkg:npm/%40jsr/std__path@1.0.8?repository_url=https%3A%2F%2Fnpm.jsr.io";
const COMMIT = "32b00373b3f42e5cdcb709df53f3b08b7184a944";
const BUILD = "A3UEhS17OZ2Vgra7HCZF";

function purlAt(url) {
  const found = packageAt(addressOf(url.startsWith("http") ? url : `https://${url}`));
  return found && purlOf(found);
}

test.for([
  ["esm.sh/ms@2.1.3", MS],
  ["esm.sh/ms@v2.1.3?target=es2022", MS],
  ["esm.sh/ms@2.1.3&dev/index.js", MS],
  ["esm.sh/ms@2.1.3/X-ZXJlYWN0/es2022/ms.mjs", MS],
  ["esm.sh/v135/ms@2.1.3/node/ms.mjs", MS],
  ["esm.sh/stable/ms@2.1.3/es2022/ms.mjs", MS],
  ["esm.sh/*ms@2.1.3", MS],
  ["esm.sh/v135/*@preact/signals@1.1.3", SIGNALS],
  ["esm.sh/%40preact/signals%401.1.3", SIGNALS],
  ["esm.sh/stable@0.1.8", "pkg:npm/stable@0.1.8"],
  ["esm.sh/node@22.0.0", "pkg:npm/node@22.0.0"],
  ["esm.sh/JSONStream@1.3.5", "pkg:npm/JSONStream@1.3.5"],
  ["esm.sh/react@19.0.0-rc.1/jsx-runtime", "pkg:npm/react@19.0.0-rc.1"],
  ["esm.sh/gh/Microsoft/tslib@v2.8.0/es2022/tslib.mjs", "pkg:github/microsoft/tslib@v2.8.0"],
  ["esm.sh/gh/*microsoft/tslib@d72d6f7", "pkg:github/microsoft/tslib@d72d6f7"],
  ["esm.sh/jsr/@std/path@1.0.8/join", STD_PATH],
  ["esm.sh/@jsr/std__path@1.0.8/node/std__path.mjs", STD_PATH],
  ["jsr.io/@std/path/1.0.8/mod.ts", STD_PATH],
  ["cdn.jsdelivr.net/npm/ms@2.1.3/+esm", MS],
  ["fastly.jsdelivr.net/npm/@preact/signals@1.1.3/dist/signals.mjs", SIGNALS],
  [`cdn.jsdelivr.net/gh/jquery/jquery@${COMMIT}/src/core.js`, `pkg:github/jquery/jquery@${COMMIT}`],
  ["esm.run/@preact/signals@1.1.3", SIGNALS],
  ["unpkg.com/ms@2.1.3/index.js?module", MS],
  ["unpkg.com/ms@2.1.3/node_modules/other@9.9.9/index.js", MS],
  ["ga.jspm.io/npm:@preact/signals@1.1.3/dist/signals.mjs", SIGNALS],
  ["jspm.dev/npm:ms@2.1.3!cjs", MS],
  ["jspm.dev/ms@2.1.3", MS],
  ["cdn.skypack.dev/ms@2.1.3", MS],
  [`cdn.skypack.dev/-/@preact/signals@v1.1.3-${BUILD}/dist=es2019,mode=imports/optimized/a.js`, SIGNALS],
  [`cdn.skypack.dev/pin/ms@v3.0.0-beta.1-${BUILD}/mode=imports/ms.js`, "pkg:npm/ms@3.0.0-beta.1"],
  ["raw.githubusercontent.com/acme/ui/refs/tags/v1.2.0/a.js", "pkg:github/acme/ui@v1.2.0"],
])("%s is %s", ([url, purl]) => {
  expect(purlAt(url)).toBe(purl);
  expect(PackageURL.fromString(purl).version).toBeTruthy();
});

test("a range, a tag, a date and a branch are no version", () => {
  for (const range of [
    "",
    "@",
    "@2",
    "@2.1",
    "@2.x",
    "@^2.1.3",
    "@~2.1.3",
    "@>=2.1.3",
    "@latest",
    "@2024-01-02",
  ])
    expect(purlAt(`esm.sh/ms${range}/index.js`), range).toBe("pkg:npm/ms");
  for (const url of ["cdn.jsdelivr.net/gh/acme/ui@3.1/a.js", "raw.githubusercontent.com/acme/ui/main/a.js"])
    expect(purlAt(url), url).toBe("pkg:github/acme/ui");
});

test.for([
  "esm.sh.example.com/ms@2.1.3",
  "notesm.sh/ms@2.1.3",
  "x.unpkg.com/ms@2.1.3",
  "unpkg.com:8443/ms@2.1.3",
  "example.com/unpkg.com/ms@2.1.3",
  "example.com/?https://esm.sh/ms@2.1.3",
  "unpkg.com/ms@2.1.3/..%2Fother@1.0.0/index.js",
  "unpkg.com/@preact",
  "unpkg.com/",
  "esm.sh/node/process.mjs",
  "esm.sh/v135/node_process.js",
  "esm.sh/pr/tinybench@a832a55",
  "esm.sh/gh/acme",
  "cdn.jsdelivr.net/combine/npm/ms@2.1.3,npm/dayjs@1.11.0",
  "cdn.skypack.dev/error/node:fs",
  "ga.jspm.io/ms@2.1.3/index.js",
])("%s names no package", (url) => {
  expect(purlAt(url)).toBeUndefined();
});
