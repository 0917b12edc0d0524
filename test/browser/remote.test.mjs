// `Remote` under plain react-dom/server, in the cases that need a host of their own. widget.test.mjs has the examples.
import { describe, expect, test } from "vitest";
import { clickUntil, holdScripts, openPage, until, watchLayout } from "../helpers/browser.mjs";
import { installReact, startServer } from "../helpers/examples.mjs";
import { eventually } from "../helpers/process.mjs";
import { startHost } from "../helpers/release-project.mjs";

const component = (body, before = "") =>
  `import * as React from "react"; ${before}\nexport default function Widget(props) { ${body} }`;
const release = (version) => ({
  "store.js":
    "export const store = { loads: 0 }; store.loads++; globalThis.stores = (globalThis.stores ?? 0) + 1;",
  "w.module.css": ".box { height: 120px; color: rgb(1, 2, 3) }",
  "widget.jsx": `import { forwardRef, lazy, Suspense, useContext, useId, useState } from "react"; import { Theme } from "theme";
    import styles from "./w.module.css"; import "./store.js";
    const Details = lazy(() => import("./details.jsx"));
    export default forwardRef(function Widget({ label, onPay, children }, ref) {
      const [count, setCount] = useState(0);
      return <section ref={ref} id={useId()} className={styles.box}><h2>{"${version} " + useContext(Theme) + " " + label}</h2>
        <button onClick={() => { setCount(count + 1); onPay(count + 1); }}>{"pay " + count}</button>{children}
        {count > 1 && <Suspense fallback="…"><Details /></Suspense>}</section>;
    });`,
  "details.jsx": component("return <i>lazy details</i>;", 'import "./store.js";'),
  "other.jsx": component(
    'const [count, set] = React.useState(0); return <button onClick={() => set(count + 1)}>{"other " + count}</button>;',
    'import "./store.js";',
  ),
  "throws.jsx": component('throw new Error("in render");'),
  "effect.jsx": component(
    'React.useEffect(() => { throw new Error("in an effect"); }); return <p>effect</p>;',
  ),
  "suspends.jsx": component(
    'if (typeof document === "object") throw new Promise(() => {}); throw new Error("only the browser can");',
  ),
  "window.jsx": component('return <p>{"width " + typeof width}</p>;', "const width = window.innerWidth;"),
  "browser/only.jsx": component(
    'return <p className={styles.box}>{"only in the browser"}</p>;',
    'import styles from "./o.module.css";',
  ),
  "browser/o.module.css": ".box { color: rgb(4, 5, 6) }",
});

const FILES = {
  "node_modules/theme/package.json": { type: "module", main: "index.js" },
  "node_modules/theme/index.js":
    'import { createContext } from "react"; export const Theme = createContext("default");',
  "page.mjs": `import { Remote, shareModules } from "extmod/client"; import { createElement as h, StrictMode, useEffect, useRef, useState } from "react"; import * as theme from "theme";
    shareModules({ theme });
    export function Page({ slots, nonce }) {
      const [state, set] = useState({ theme: "light", label: "first", shown: true, paid: 0 });
      const ref = useRef(null);
      useEffect(() => { Object.assign(window, { ref, update: (change) => set((old) => ({ ...old, ...change })) }); }, []);
      const props = { label: state.label, onPay: (paid) => window.update({ paid }) };
      const slot = ([name, of]) => h("div", { key: name, id: name }, h(Remote, { of, props, nonce, fallback: h("p", null, "waiting"), errorFallback: h("p", null, "failed"), ref: name === "widget" ? ref : null }, h("em", null, "child")));
      return h(StrictMode, null, h(theme.Theme.Provider, { value: state.theme }, h("html", null, h("head"), h("body", { "data-page": JSON.stringify({ slots, nonce }) }, h("main", null,
        state.shown && Object.entries(slots).map(slot), h("footer", null, "paid " + state.paid))))));
    }`,
  "browser.mjs": `import { createElement } from "react"; import { hydrateRoot } from "react-dom/client"; import { Page } from "./page.mjs";
    hydrateRoot(document, createElement(Page, JSON.parse(document.body.dataset.page)));`,
  "server.mjs": `import { randomUUID } from "node:crypto"; import { createServer } from "node:http"; import { buildSync } from "esbuild"; import { remoteComponent, serveBundle } from "extmod/server";
    import { createElement as h } from "react"; import { renderToPipeableStream } from "react-dom/server"; import { Page } from "./page.mjs";
    const [app] = buildSync({ entryPoints: ["browser.mjs"], bundle: true, write: false, nodePaths: ["node_modules"] }).outputFiles;
    const server = createServer(async (request, response) => {
      if (await serveBundle(request, response)) return;
      if (request.url === "/app.js") return response.writeHead(200, { "content-type": "text/javascript" }).end(app.contents);
      if (request.url === "/favicon.ico") return response.writeHead(204).end();
      const slots = {};
      for (const name of request.url.slice(1).split(",")) slots[name] = await remoteComponent(process.env.BASE + name.replace("-", "/") + ".jsx", { interval: 0 });
      const page = { slots, nonce: randomUUID() };
      const csp = \`default-src 'none'; img-src 'self'; script-src 'nonce-\${page.nonce}'; style-src 'nonce-\${page.nonce}'\`;
      const stream = renderToPipeableStream(h(Page, page), { nonce: page.nonce, bootstrapScriptContent: 'import("/app.js")', onError() {},
        onShellReady: () => stream.pipe(response.writeHead(200, { "content-type": "text/html; charset=utf-8", "content-security-policy": csp })) });
    }).listen(0, "127.0.0.1", () => console.log("Listening on http://127.0.0.1:" + server.address().port));`,
};

const colorOf = (locator) => locator.evaluate((element) => getComputedStyle(element).color);

describe.for([18, 19])("React %i", (version) => {
  async function openApp(context) {
    const browser = await openPage(context);
    const { host, consumer } = await startHost();
    await host.publish(release("v1"));
    const dependencies = { "./": true, react: true, "react/jsx-runtime": true, theme: true };
    const scopes = {
      [host.base]: { integrity: "release", releases: true, signers: ["k"], ssr: true, dependencies },
      [`${host.base}browser/`]: { ssr: false },
    };
    const project = consumer(FILES, { strict: true, scopes, client: { shared: ["theme"] } });
    installReact(context, project, version);
    const start = async (flags = "") =>
      (await startServer(project, `run ${flags}server.mjs`, { BASE: host.base })).url;
    const requests = [];
    browser.page.on(
      "request",
      (request) => request.url().includes("/_extmod/") && requests.push(request.url()),
    );
    return { ...browser, host, start, requests, url: await start() };
  }

  test("it hydrates the server's own nodes, with real props, and two components share a module", async (context) => {
    const { page, problems, requests, url } = await openApp(context);
    const shifts = await watchLayout(page);
    const arrive = await holdScripts(page);
    await page.goto(`${url}/widget,other`, { waitUntil: "commit" });
    await until(page, "window.update && (window.before = document.querySelector('section'))");
    expect([await page.locator("h2").textContent(), await colorOf(page.locator("section"))]).toEqual([
      "v1 light first",
      "rgb(1, 2, 3)",
    ]);
    // The page is interactive while the script is late, and new props wait for it.
    await page.evaluate("update({ label: 'second', paid: 7 })");
    await page.getByText("paid 7").waitFor();
    expect(await page.getByText("waiting").count()).toBe(0);
    arrive();
    await page.getByText("v1 light second").waitFor();
    expect(await page.evaluate("before === ref.current && before.isConnected")).toBe(true);
    await clickUntil(page, "pay 0", "pay 1");
    await clickUntil(page, "other 0", "other 1");
    await page.evaluate("update({ theme: 'dark' })");
    await page.getByText("v1 dark second").waitFor();
    expect([
      await page.locator("footer").textContent(),
      await page.locator("section em").count(),
      await shifts(),
    ]).toEqual(["paid 1", 1, 0]);
    const scripts = () => requests.filter((each) => /\.js\?/.test(each));
    const { length } = scripts();
    await clickUntil(page, "pay 1", "pay 2");
    await page.getByText("lazy details").waitFor();
    expect([scripts().length, new Set(scripts()).size, await page.evaluate("stores")]).toEqual([
      length + 1,
      length + 1,
      1,
    ]);

    await page.evaluate("update({ shown: false })");
    await page.locator("section").waitFor({ state: "detached" });
    await page.evaluate("update({ shown: true })");
    await clickUntil(page, "pay 0", "pay 1");
    expect([await colorOf(page.locator("section")), problems]).toEqual(["rgb(1, 2, 3)", []]);
  });

  test("the server's HTML stays when a context changes before the script has come", async (context) => {
    const { page, problems, url } = await openApp(context);
    const shifts = await watchLayout(page);
    const arrive = await holdScripts(page);
    await page.goto(`${url}/widget,other`, { waitUntil: "commit" });
    await until(page, "window.update");
    await page.evaluate("update({ theme: 'dark', paid: 7 })");
    await page.getByText("paid 7").waitFor();
    expect(await page.locator("main").innerText()).toMatch(
      /^v1 light first\s+pay 0child\s+other 0\s+paid 7$/,
    );
    arrive();
    await page.getByText("v1 dark first").waitFor();
    await clickUntil(page, "pay 0", "pay 1");
    await clickUntil(page, "other 0", "other 1");
    expect([await page.locator("section").count(), await shifts()]).toEqual([1, 0]);
    // React 18 reports that it has given up on hydrating.
    expect(
      problems.filter((text) => version === 19 || !text.includes("before it finished hydrating")),
    ).toEqual([]);
  });

  test("the browser gets the server's version, though a release arrives, and from a process that never rendered it", async (context) => {
    const { page, problems, host, start, url } = await openApp(context);
    const other = await start("--cacheDir other --state-dir other/state ");
    await page.route(/\/_extmod\//, async (route) =>
      route.fulfill({ response: await route.fetch({ url: route.request().url().replace(url, other) }) }),
    );
    await page.goto(`${url}/widget`);
    await clickUntil(page, "pay 0", "pay 1");
    await page.unrouteAll();

    const arrive = await holdScripts(page);
    await page.goto(`${url}/widget`, { waitUntil: "commit" });
    await host.publish(release("v2"));
    await eventually(async () => expect(await (await fetch(`${url}/widget`)).text()).toContain("v2 light"));
    arrive();
    await until(page, "window.ref?.current");
    await clickUntil(page, "pay 0", "pay 1");
    expect([await page.locator("h2").textContent(), problems]).toEqual(["v1 light first", []]);
  });

  test("a component that throws, suspends, is denied or needs a browser costs only its own slot", async (context) => {
    const { page, url } = await openApp(context);
    await page.goto(`${url}/throws,effect,suspends,absent,window,browser-only,other`);
    await clickUntil(page, "other 0", "other 1");
    await eventually(async () =>
      expect(await page.locator("main > div").allInnerTexts()).toEqual([
        "failed",
        "failed",
        "waiting",
        "failed",
        "width number",
        "only in the browser",
        "other 1",
      ]),
    );
  });

  test("the first visitor of a release that throws gets the last good version, and can use it", async (context) => {
    const { page, problems, host, url } = await openApp(context);
    await page.goto(`${url}/widget`);
    const broken = [
      component("return null;", "window.innerWidth;"),
      component('throw new Error("in render");'),
    ];
    for (const [index, source] of broken.entries()) {
      await host.publish({ ...release("v2"), "widget.jsx": source });
      const response = await page.goto(`${url}/widget`);
      expect(await response.text()).toMatch(/stylesheet.*v1 light first/s);
      await clickUntil(page, "pay 0", "pay 1");
      expect(await colorOf(page.locator("section"))).toBe("rgb(1, 2, 3)");
      if (index === 0) expect(problems).toEqual([]);
    }
  });

  test("without ssr it mounts in the browser, with its styles and no warning", async (context) => {
    const { page, problems, url } = await openApp(context);
    expect(await (await fetch(`${url}/browser-only`)).text()).not.toContain("only in the browser");
    await page.goto(`${url}/browser-only`);
    expect([await colorOf(page.getByText("only in the browser")), problems]).toEqual(["rgb(4, 5, 6)", []]);
  });

  test("a script that is missing or altered shows errorFallback, and does not run", async (context) => {
    const { page, url } = await openApp(context);
    for (const answer of [
      { status: 404 },
      { contentType: "text/javascript", body: "window.injected = true" },
    ]) {
      await page.route(/\/_extmod\/\w+\.js/, (route) => route.fulfill(answer));
      await page.goto(`${url}/widget`);
      await page.getByText("failed").waitFor();
      expect(await page.evaluate("window.injected")).toBe(undefined);
    }
  });
});
