// Remote components in real servers. test/unit/runtime/components has the rules, and test/browser the browser's side.
import { expect, test } from "vitest";
import { sri } from "../helpers/origin.mjs";
import { eventually } from "../helpers/process.mjs";
import { startHost } from "../helpers/release-project.mjs";

const saying = (text, more = "") =>
  `import { createElement as h } from "react"; ${more}; export default () => h("p", null, "${text}");`;

const PAGE = `import { Remote } from "extmod/client"; import { bundleResponse, remoteComponent } from "extmod/server";
  import { createElement as h } from "react"; import { renderToString } from "react-dom/server";
  globalThis.page = async (url) => renderToString(h(Remote, { of: await remoteComponent(url, { interval: 0 }), errorFallback: "failed" }));
  globalThis.file = async (src) => { const response = await bundleResponse(new Request("http://localhost" + src));
    return { status: response.status, headers: Object.fromEntries(response.headers), text: await response.text() }; };
  globalThis.remoteComponent = remoteComponent;`;

async function startApp({ host, consumer }, policy, ...session) {
  const dependencies = { "./": true, react: true };
  const scopes = {
    [host.base]: { integrity: "release", releases: true, signers: ["k"], ssr: true, dependencies },
  };
  const project = consumer({ "page.mjs": PAGE }, { scopes, ...policy });
  for (const name of ["react", "react-dom"]) project.link(name);
  const app = project.session(...session);
  await app.load("./page.mjs");
  return { ...app, project };
}

test.for([
  ["in strict mode", { strict: true }],
  ["with the gate in the supervisor", { permissions: { read: ["*"] } }],
])("%s, a server renders each release, serves its files, and ends when it is done", async ([, policy]) => {
  const site = await startHost();
  const logo = 'import "./m.css"';
  await site.host.publish({
    "m.js": saying("one", logo),
    "m.css": "p { background: url(a.svg) }",
    "a.svg": "<svg/>",
  });
  const app = await startApp(site, policy);
  const html = await app.ask(`page("${site.url}")`);
  expect(html).toContain("<p>one</p>");
  const [, href, integrity] = /<link rel="stylesheet" href="([^"]+)" integrity="([^"]+)"/.exec(html);
  const sheet = await app.ask(`file("${href}")`);
  expect([sri(sheet.text), sheet.headers["content-type"]]).toEqual([integrity, "text/css; charset=utf-8"]);
  expect(await app.ask(`file("${/url\((.*)\)/.exec(sheet.text)[1]}")`)).toMatchObject({
    text: "<svg/>",
    headers: { "content-type": "image/svg+xml", "content-security-policy": "sandbox" },
  });
  expect((await app.ask('file("/_extmod/changes?since=0")')).status).toBe(404);

  await site.host.publish({ "m.js": saying("two") });
  expect(await app.ask(`page("${site.url}")`)).toContain("<p>two</p>");
  expect((await app.ask(`file("${href}")`)).text).toBe(sheet.text);
  expect(await app.end()).toMatchObject({ status: 0, stderr: expect.not.stringContaining("127.0.0.1") });
});

test("a wrong argument is a TypeError that says what is right", async () => {
  const site = await startHost();
  const app = await startApp(site);
  const messageOf = (given) => app.ask(`remoteComponent(${given}).catch((error) => error.message)`);
  expect(await messageOf('"./local.jsx"')).toContain("takes an http(s) URL");
  expect(await messageOf(`"${site.url}", "Cart"`)).toContain('{ export: "Cart" }');
  expect(await messageOf(`"${site.url}", { interval: -1 }`)).toContain('"interval" must be');
});

test('a server that has rendered a component ends when that is revoked under "onrevoked": "exit"', async () => {
  const site = await startHost();
  await site.host.publish({ "m.js": saying("one") });
  const app = await startApp(site, { onrevoked: "exit" }, ["--watch-policy"]);
  await app.ask(`page("${site.url}")`);
  app.project.editPolicy((policy) => Object.assign(policy, { revoked: [{ url: site.url }] }));
  await eventually(() => expect(app.output.stderr).toContain("shutting down"));
  expect((await app.done).status).not.toBe(0);
});
