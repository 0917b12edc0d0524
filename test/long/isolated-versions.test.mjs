// Too slow for `npm test`, so `.ci/run` has it.
import { expect, test } from "vitest";
import { isolatedProject } from "../helpers/isolated.mjs";
import { startHost } from "../helpers/release-project.mjs";
import { HEAD } from "../helpers/site.mjs";

const VERSIONS = 2000;

/** 100 kB of code that differs throughout from one version to the next. It imports, and can import later. */
function versionOf(v, folder) {
  const rules = Array.from(
    { length: 200 },
    (_, n) => `function rule${n}(x) { return x + "${`${v}-${n} `.repeat(99).slice(0, 470)}"; }`,
  );
  return `import { base } from "${folder}a-shared-module-with-a-long-name.js"; ${rules.join("\n")}
    export const v = base + ${v}, rules = [${rules.map((_, n) => `rule${n}`)}], later = () => import("./m.js");`;
}

const APP = (url) => `import { live } from "extmod";
  let ran = 0, finish;
  const done = new Promise((resolve) => finish = resolve);
  const accept = (module) => {
    if (module.rules.every((rule) => rule("").startsWith(module.v + "-")) && ++ran === ${VERSIONS}) finish();
    return true;
  };
  const rules = await live("${url}", { interval: 0, accept, onError: finish });
  const error = await done;
  rules.stop();
  console.log(JSON.stringify({ ran, error: error?.message }));`;
const SHARED = { "a-shared-module-with-a-long-name.js": "export const base = 0;" };
const SMALL_HEAP = "--max-old-space-size=64";

test("2,000 versions of 100 kB run in a 64 MB heap through live()", { timeout: 600_000 }, async () => {
  let served = 0;
  const { run, origin } = await isolatedProject(
    { guest: { isolate: true } },
    { ...SHARED, "m.js": () => versionOf(++served, `${origin.url}/guest/`) },
  );
  expect(versionOf(1, "").length).toBeGreaterThan(100_000);
  expect(await run(APP("O/guest/m.js"), [SMALL_HEAP])).toEqual({ ran: VERSIONS });
});

// What a Node keeps of an old version shows above. The rest of a release is the same on each.
test("and so do 2,000 releases", { timeout: 600_000, skip: Boolean(process.env.TEST_NODE) }, async () => {
  const { origin, host, consumer, url } = await startHost();
  const project = consumer({ "app.mjs": APP(url) });
  project.editPolicy(({ policy }) => Object.assign(policy.scopes[host.base], { isolate: true }));
  let sequence = 0;
  origin.routes[`/flags/${HEAD}`] = async (request) => {
    // A site checks its whole history, so each is a new one.
    host.reset();
    host.files.clear();
    await host.publish({ ...SHARED, "m.js": versionOf(++sequence, host.base) }, { sequence });
    return host.route(request);
  };
  expect(await project.ok(`run ${SMALL_HEAP} app.mjs`)).toBe(`{"ran":${VERSIONS}}\n`);
});
