// Too slow for `npm test`, so `.ci/run` has it.
import { expect, test } from "vitest";
import { isolatedProject } from "../helpers/isolated.mjs";

const VERSIONS = 2000;

/** 100 kB of code that differs throughout from one version to the next. It imports, and can import later. */
function versionOf(v, origin) {
  const rules = Array.from(
    { length: 200 },
    (_, n) => `function rule${n}(x) { return x + "${`${v}-${n} `.repeat(99).slice(0, 470)}"; }`,
  );
  return `import { base } from "${origin}/guest/a-shared-module-with-a-long-name.js"; ${rules.join("\n")}
    export const v = base + ${v}, rules = [${rules.map((_, n) => `rule${n}`)}], later = () => import("./m.js");`;
}

test("2,000 versions of 100 kB run in a 64 MB heap through live()", { timeout: 400_000 }, async () => {
  let served = 0;
  const { run, origin } = await isolatedProject(
    { guest: { isolate: true } },
    {
      "m.js": () => versionOf(++served, origin.url),
      "a-shared-module-with-a-long-name.js": "export const base = 0;",
    },
  );
  expect(versionOf(1, origin.url).length).toBeGreaterThan(100_000);
  const seen = await run(
    `import { live } from "extmod";
    let ran = 0, finish;
    const done = new Promise((resolve) => finish = resolve);
    const accept = (module) => {
      if (module.rules.every((rule) => rule("").startsWith(module.v + "-")) && ++ran === ${VERSIONS}) finish();
      return true;
    };
    const rules = await live("O/guest/m.js", { interval: 0, accept, onError: finish });
    const error = await done;
    rules.stop();
    console.log(JSON.stringify({ ran, error: error?.message }));`,
    ["--max-old-space-size=64"],
  );
  expect(seen).toEqual({ ran: VERSIONS });
});
