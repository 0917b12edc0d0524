import { expect, test } from "vitest";
import { startHost } from "../helpers/release-project.mjs";

const RELEASES = 500;

const APP = `import { Remote } from "extmod/client"; import { remoteComponent } from "extmod/server";
  import { createElement as h } from "react"; import { renderToString } from "react-dom/server";
  globalThis.page = async (url) => renderToString(h(Remote, { of: await remoteComponent(url, { interval: 0 }) })).match(/<p>(.*)<\\/p>/)[1];`;

/** The two halves change in turn, so each version shares a module with the one before, and must not hold all of that one. */
function release(number) {
  const half = (name, version) =>
    `export const ${name} = [${version}, "${String(version).padEnd(200_000, name)}", new Array(100_000).fill(${version})]; export const later = () => import("./lazy.js");`;
  return {
    "m.js": `import { createElement as h } from "react"; import { a } from "./a.js"; import { b } from "./b.js"; export default () => h("p", null, Math.max(a[0], b[0]));`,
    "a.js": half("a", number - (number % 2)),
    "b.js": half("b", number - ((number + 1) % 2)),
    "lazy.js": "export {};",
  };
}

// Kept, the versions would take over 500 MB. The limit holds for the thread of the hooks too.
test(`a server renders ${RELEASES} releases of a component in a heap of 96 MB, and keeps few of their files`, {
  timeout: 600_000,
}, async () => {
  const { host, consumer, url } = await startHost();
  const dependencies = { "./": true, react: true };
  const scopes = { [host.base]: { releases: true, signers: ["k"], ssr: true, dependencies } };
  const project = consumer({ "app.mjs": APP }, { scopes });
  for (const name of ["react", "react-dom"]) project.link(name);
  const app = project.session([], { env: { NODE_OPTIONS: "--max-old-space-size=96" } });
  await app.load("./app.mjs");
  for (let number = 1; number <= RELEASES; number++) {
    host.files.clear();
    await host.publish(release(number));
    expect(await app.ask(`page("${url}")`)).toBe(String(number));
  }
  // Ten versions are kept, each with an entry script and four modules.
  expect(project.files(".extmod/client").length).toBeLessThanOrEqual(50);
  expect(await app.end()).toMatchObject({ status: 0, stderr: "" });
});
