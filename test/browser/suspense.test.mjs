import { describe, expect, test } from "vitest";
import { breakEachWay } from "../helpers/broken-components.mjs";
import { clickUntil, openPage } from "../helpers/browser.mjs";
import { addClientTypeApp, installReact, startServer } from "../helpers/examples.mjs";
import { startOrigin } from "../helpers/origin.mjs";
import { createProject, projectFor } from "../helpers/project.mjs";

const HOSTILE = '</script><!--<script>window.injected = true</script>"&';

const REMOTE = {
  "/widgets.jsx": `"use client"; import React, { useContext, useState } from "react"; import { createPortal } from "react-dom";
    const suffix = await Promise.resolve("!");
    export function Counter({ name, start }) { const [n, set] = useState(start); return <button onClick={() => set(n + 1)}>{name} {n}</button>; }
    export const Echo = ({ text, data }) => <output>{JSON.stringify([text, data.when.getTime(), [...data.tags], String(data.big), useContext(window.Theme) + suffix, React.useState === window.hostUseState, typeof createPortal])}</output>;`,
  "/broken.mjs": '"use client"; import { absent } from "./widgets.jsx"; export default absent;',
  "/throws.mjs": '"use client"; export default () => { throw new Error("in render"); };',
};

const FILES = {
  "page.mjs": `import { ExtmodSuspense } from "extmod/client"; import { Component, createContext, createElement as h, StrictMode, useState } from "react";
    const Theme = createContext("none");
    Object.assign(globalThis, { Theme, hostUseState: useState });
    class Boundary extends Component { state = {}; static getDerivedStateFromError(error) { return { error }; } render() { return this.state.error ? h("p", null, "The boundary caught it") : this.props.children; } }
    export function Page({ path, remote = {}, text }) {
      const [shown, show] = useState(true);
      const slot = (slotId, component, props) => h(ExtmodSuspense, { key: slotId, slotId, component, fallback: h("i", null, "waiting"), ...props });
      const slots = path.endsWith(".mjs") ? h(Boundary, null, slot("x", remote.default)) : path === "/absent" ? [
        slot("a", remote.Counter && h(remote.Counter, { name: "a", start: 1 })),
        slot("x", remote.Counter && h(remote.Absent), { errorFallback: h("b", null, "out of order") }),
      ] : [
        slot("a", remote.Counter && h(remote.Counter, { name: "a", start: 1 })),
        slot("b", remote.Counter, { name: "b", start: 10 }),
        slot("c", remote.Echo, { text, data: { when: new Date(5), tags: new Set(["x"]), big: 2n ** 70n } }),
      ];
      return h(StrictMode, null, h(Theme.Provider, { value: "dark" }, h("html", null, h("head", null, h("link", { rel: "icon", href: "data:," })),
        h("body", null, h("button", { onClick: () => show(!shown) }, shown ? "leave" : "return"), shown && slots))));
    }`,
  "browser.mjs": `import { createElement } from "react"; import { hydrateRoot } from "react-dom/client"; import { Page } from "./page.mjs";
    hydrateRoot(document, createElement(Page, { path: location.pathname }));`,
  "server.mjs": `import { createServer } from "node:http"; import { Writable } from "node:stream"; import { buildSync } from "esbuild"; import { serveBundle } from "extmod/server"; import { createElement } from "react"; import { renderToPipeableStream } from "react-dom/server"; import { Page } from "./page.mjs";
    const [app] = buildSync({ entryPoints: ["browser.mjs"], bundle: true, write: false }).outputFiles;
    let release = () => {};
    const server = createServer(async (request, response) => {
      if (await serveBundle(request, response)) return;
      if (request.url === "/app.js") return response.end(app.contents);
      if (request.url === "/release") return response.end(release());
      const remote = await import(process.env.ORIGIN + (request.url.endsWith(".mjs") ? request.url : "/widgets.jsx"));
      // On /held, all that follows the shell waits for /release, so the script arrives after hydration.
      const held = request.url === "/held" && new Promise((resolve) => { release = resolve; });
      let isShell = true;
      const sink = new Writable({ write(chunk, _, done) { Promise.resolve(isShell || held).then(() => response.write(chunk, done)); if (String(chunk).includes("/app.js")) isShell = false; }, final: (done) => response.end(done) });
      const stream = renderToPipeableStream(createElement(Page, { path: request.url, remote, text: ${JSON.stringify(HOSTILE)} }), { bootstrapScripts: ["/app.js"], onError() {}, onShellReady() { response.setHeader("content-type", "text/html; charset=utf-8"); stream.pipe(sink); } });
    }).listen(0, "127.0.0.1", () => console.log("Listening on http://127.0.0.1:" + server.address().port));`,
};

describe.for([18, 19])("React %i", (version) => {
  async function openApp(context) {
    const browser = await openPage(context);
    const origin = await startOrigin(REMOTE);
    const project = projectFor(origin, FILES);
    installReact(context, project, version);
    return { ...browser, url: (await startServer(project, "run server.mjs", { ORIGIN: origin.url })).url };
  }

  test("instances count apart under StrictMode, with the host's React and context, and props stay data", async (context) => {
    const { page, problems, url } = await openApp(context);
    // The second visit finds the bundle built, and its script in the page already.
    for (const _ of ["streamed", "at once"]) {
      await page.goto(url);
      await clickUntil(page, "a 1", "a 2");
      await clickUntil(page, "b 10", "b 11");
      expect(JSON.parse(await page.locator("output").textContent())).toEqual([
        HOSTILE,
        5,
        ["x"],
        "1180591620717411303424",
        "dark!",
        true,
        "function",
      ]);
      expect([await page.getByText("waiting").count(), await page.evaluate("window.injected")]).toEqual([
        0,
        undefined,
      ]);
    }
    await clickUntil(page, "leave", "return");
    await clickUntil(page, "return", "a 1");
    await clickUntil(page, "a 1", "a 2");
    expect(problems).toEqual([]);
  });

  test("the fallback shows until the script is streamed in", async (context) => {
    const { page, problems, url } = await openApp(context);
    await page.goto(`${url}/held`, { waitUntil: "commit" });
    await page.waitForFunction(
      "window.Theme && Object.keys(document.querySelector('button') ?? {}).some((key) => key.startsWith('__react'))",
      undefined,
      { polling: 50 },
    );
    expect([
      await page.getByText("waiting").count(),
      await page.locator("[data-extmod-component]").count(),
    ]).toEqual([3, 0]);
    await fetch(`${url}/release`);
    await clickUntil(page, "a 1", "a 2");
    expect(problems).toEqual([]);
  });

  test("a script that is missing or altered shows an error state, and with no errorFallback a failed bundle or render reaches the boundary", async (context) => {
    const { page, url } = await openApp(context);
    for (const answer of [
      { status: 404 },
      { contentType: "text/javascript", body: "window.injected = true" },
    ]) {
      await page.route("**/_extmod/*", (route) => route.fulfill(answer));
      await page.goto(url);
      await page.getByRole("alert").nth(2).waitFor();
      expect([await page.getByText("waiting").count(), await page.evaluate("window.injected")]).toEqual([
        0,
        undefined,
      ]);
    }
    await page.unroute("**/_extmod/*");
    for (const path of ["/broken.mjs", "/throws.mjs"]) {
      await page.goto(url + path);
      await page.getByText("The boundary caught it").waitFor();
    }
  });

  test("an element of an export that is not there costs only its slot", async (context) => {
    const { page, url } = await openApp(context);
    await page.goto(`${url}/absent`);
    await page.getByText("out of order").waitFor();
    await clickUntil(page, "a 1", "a 2");
    await clickUntil(page, "leave", "return");
  });

  test("a broken component costs only its slot, until it is fixed", async (context) => {
    const { page } = await openPage(context);
    const project = createProject();
    await addClientTypeApp(project, "react-ssr");
    installReact(context, project, version);
    const { url } = await startServer(project, "run server.mjs");
    await breakEachWay({
      page,
      project,
      file: "remote/counter.tsx",
      name: `react-ssr-${version}`,
      show: () => page.goto(url),
    });
  });

  test("an app counts under its CSP, shows a new version, and refuses a tampered one", async (context) => {
    const { page, problems } = await openPage(context);
    const project = createProject();
    await addClientTypeApp(project, "react-ssr");
    installReact(context, project, version);
    const { url } = await startServer(project, "run server.mjs");
    await page.goto(url);
    await clickUntil(page, "Count: 0", "Count: 1");
    expect(await page.getByRole("button").evaluate((button) => getComputedStyle(button).color)).toBe(
      "rgb(0, 90, 170)",
    );

    project.write("remote/counter.tsx", project.read("remote/counter.tsx").replace("Count: ", "Clicks: "));
    await page.reload();
    expect(await page.getByRole("alert").textContent()).toContain("SIGNATURE_INVALID");
    await project.ok("sign remote/counter.tsx --key publisher.key");
    await page.reload();
    await clickUntil(page, "Clicks: 0", "Clicks: 1");
    expect(problems).toEqual([]);
  });
});
