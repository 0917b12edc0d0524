import { expect, test } from "vitest";
import { findWidenings } from "../../../../src/review/validate/widening.ts";
import { BODY, createLab, O } from "../../../helpers/lab.mjs";
import { sri } from "../../../helpers/origin.mjs";
import { CDN, policyOf } from "../../../helpers/urls.mjs";

const SPAWN = { "node:child_process": true };
const PIN = { integrity: sri("") };

test.for([
  [false, { dependencies: SPAWN }, {}, 'may import "node:child_process"'],
  [{ fs: true }, { dependencies: { "node:fs": true, os: true } }, {}, 'may import "os", where'],
  [{ "pkg/": true, "pkg/admin.js": false }, { dependencies: { "pkg/": true } }, {}, '"pkg/admin.js"'],
  [{ fs: "memfs" }, { dependencies: { fs: true } }, {}, '"fs"'],
  [true, { dependencies: { "file:///etc/": true, fs: true } }, {}, 'may import "file:///etc/", where'],
  [SPAWN, { dependencies: true }, {}, "may import anything"],
  [
    false,
    { integrity: false, dependencies: SPAWN },
    { [`${CDN}/lib/a.mjs`]: PIN },
    'a.mjs may import "node:child_process"',
  ],
  [false, { integrity: false, dependencies: SPAWN }, {}],
  [false, { integrity: false, dependencies: true }, { [`${CDN}/lib/a.mjs`]: { ...PIN, dependencies: {} } }],
  [false, { dependencies: { fs: false } }, {}],
  [{ ...SPAWN, fs: true }, { dependencies: SPAWN }, {}],
  [true, { dependencies: SPAWN }, {}],
  [false, { deny: true, dependencies: true }, {}],
])("taking out a scope with the dependencies %j, below %j", ([dependencies, parent, resources, gain]) => {
  const before = policyOf({ [CDN]: parent, [`${CDN}/lib/`]: { dependencies } }, resources);
  expect(findWidenings(before, policyOf({ [CDN]: parent }, resources))).toEqual(
    gain ? [expect.stringContaining(gain)] : [],
  );
});

test.for([true, false])(
  "pruning pins widens nothing, and unpinning one does if its scope has integrity: %s",
  async (integrity) => {
    const lab = createLab(
      { scopes: { [O]: { integrity, dependencies: true } } },
      { "*": BODY },
      { "app.mjs": `import "${O}/a.mjs";` },
    );
    await lab.ok("pin", [`${O}/a.mjs`, `${O}/stale.mjs`]);
    await lab.ok("prune", [lab.path("app.mjs")]);
    expect([Object.keys(lab.policy.policy.resources), lab.messages]).toEqual([[`${O}/a.mjs`], []]);
    await lab.ok("unpin", [`${O}/a.mjs`]);
    expect(lab.messages).toHaveLength(integrity ? 2 : 0);
  },
);

test.for([
  [{ isolate: true }, { isolate: false }, "is no longer isolated"],
  [{ isolate: true }, { isolate: { env: ["A"] } }, "is granted env A"],
  [{ isolate: { fetch: [`${CDN}/a/`] } }, { isolate: { fetch: [CDN] } }, `is granted fetch ${CDN}`],
  [{ isolate: true }, { isolate: true, dependencies: SPAWN }, "now gets node:child_process"],
  [{ isolate: { fetch: [CDN] } }, { isolate: { fetch: [`${CDN}/a/`] } }],
  [{}, { isolate: { env: ["A"] } }],
])("a pin that goes from %j to %j", ([before, after, gain]) => {
  const [old, now] = [before, after].map((entry) =>
    policyOf({}, { [`${CDN}/a.mjs`]: { ...PIN, dependencies: {}, ...entry } }),
  );
  expect(findWidenings(old, now)).toEqual(gain ? [expect.stringContaining(gain)] : []);
});
