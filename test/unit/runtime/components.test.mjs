// Which version of a remote component a server renders, and whether it may.

import { createElement as h, lazy } from "react";
import { describe, expect, onTestFinished, test, vi } from "vitest";
import { Remote } from "../../../src/client/index.ts";
import { EXTMOD_ERROR } from "../../../src/errors.ts";
import { openPolicy } from "../../../src/policy/open.ts";
import { SlowOrigins } from "../../../src/service/slow-origins.ts";
import { renderPage, saying, startHost } from "../../helpers/component-lab.mjs";
import { OPEN } from "../../helpers/folder.mjs";
import { createLab, labFor, O, OTHER } from "../../helpers/lab.mjs";
import { live, redirect, sri } from "../../helpers/origin.mjs";
import { eventually } from "../../helpers/process.mjs";
import { BASE, DAY, MAIN, passTime, releaseLab } from "../../helpers/release-lab.mjs";

const A = `${O}/a.mjs`;
const SSR = { ...OPEN, ssr: true };
const ssrLab = (routes, rest = {}) => labFor(routes, { ...rest, scopes: { [O]: SSR, ...rest.scopes } });
const ssrReleases = (rest) => releaseLab({ scope: { ssr: true }, ...rest });

/** Code that notes that it has run, and a function that gives the notes. */
function tracing() {
  globalThis.ran = [];
  onTestFinished(() => delete globalThis.ran);
  return { trace: (name) => `globalThis.ran.push("${name}")`, ran: () => globalThis.ran };
}

describe("running on the server", () => {
  test("with ssr it runs, and is recorded as a module that ran", async () => {
    const lab = ssrLab({ "/a.mjs": saying("hello") });
    expect(await startHost(lab).text(A)).toBe("hello");
    expect(lab.records[0]).toMatchObject({ url: A, kind: "module", ssr: true, decision: "allow" });
    expect((await lab.ok("audit", [], { integrity: [sri(saying("hello"))] })).join("\n")).toMatch(/\bran\b/);
  });

  test("without ssr nothing runs, even if the page claims that it may", async () => {
    const { trace, ran } = tracing();
    const lab = labFor({ "/a.mjs": saying("hello", trace("a")) });
    const host = startHost(lab);
    const of = await host.get(A);
    expect([of.ssr, await host.text(A)]).toEqual([false, "waiting"]);
    expect((await host.render({ ...of, ssr: true })).errors).toHaveLength(1);
    const { version } = await host.gate.call("component", {
      specifier: A,
      exportName: "default",
      mode: "poll",
    });
    expect(await host.gate.call("serverScripts", version)).toBe(undefined);
    expect([ran(), lab.denials, lab.records[0].kind, lab.records[0].ssr]).toEqual([
      [],
      [],
      "client",
      undefined,
    ]);
  });

  test("the type client never runs on the server, with ssr too", async () => {
    const lab = ssrLab({ "/a.mjs": saying("hello") });
    expect((await lab.import(A, { type: "client" })).isProxy).toBe(true);
    expect(lab.records[0].kind).toBe("client");
  });

  test.for([
    ["an import on an origin with no ssr", `import "${OTHER}/b.mjs"`, {}, `${OTHER}/b.mjs`],
    ["a lazy import there", `const later = () => import("${OTHER}/b.mjs")`, {}, `${OTHER}/b.mjs`],
    ["a server's redirect to there", 'import "./moved.mjs"', {}, `${OTHER}/b.mjs`],
    [
      "a resource with ssr false",
      'import "./b.mjs"',
      { resources: { [`${O}/b.mjs`]: { ssr: false } } },
      `${O}/b.mjs`,
    ],
  ])("%s keeps the whole component in the browser", async ([, code, policy, url]) => {
    const { trace, ran } = tracing();
    const routes = {
      "/a.mjs": saying("hello", `${code}; ${trace("a")}`),
      "/b.mjs": trace("b"),
      "/moved.mjs": redirect(`${OTHER}/b.mjs`),
      [`${OTHER}/b.mjs`]: trace("b"),
    };
    const lab = ssrLab(routes, { ...policy, scopes: { [OTHER]: OPEN } });
    const host = startHost(lab);
    for (const _ of [1, 2, 3]) expect(await host.text(A)).toBe("waiting");
    expect(ran()).toEqual([]);
    expect(lab.denials).toMatchObject([{ url, code: "CAPABILITY_DENIED", ssr: true }]);
    expect(lab.records.filter(({ kind }) => kind === "module")).toEqual([]);
    expect(lab.messages.join()).toMatch(/rendered only in the browser.*set "ssr": true on/s);
  });

  test("a redirect from where there is no ssr gains none", async () => {
    const lab = ssrLab(
      { "/a.mjs": saying("hello"), [`${OTHER}/a.mjs`]: redirect(A) },
      { scopes: { [OTHER]: OPEN } },
    );
    expect(await startHost(lab).text(`${OTHER}/a.mjs`)).toBe("waiting");
  });

  test("styles and data need no ssr", async () => {
    const imports = `import "${OTHER}/a.css"; import data from "${OTHER}/a.json" with { type: "json" }`;
    const routes = {
      "/a.mjs": saying("hello", imports),
      [`${OTHER}/a.css`]: { body: "p{color:red}", headers: { "content-type": "text/css" } },
      [`${OTHER}/a.json`]: "{}",
    };
    expect(await startHost(ssrLab(routes, { scopes: { [OTHER]: OPEN } })).text(A)).toBe("hello");
  });

  test.for([
    ["says nothing", {}, "hello", undefined],
    ["forbids it", { ssr: false }, "waiting", "denied"],
    ["only reports it", { ssr: false }, "hello", "reported"],
  ])("under a baseline that %s", async ([, entry, text, outcome]) => {
    const lab = ssrLab({ "/a.mjs": saying("hello") });
    const company = { scopes: { [O]: { ...OPEN, ...entry } }, reportOnly: outcome === "reported" };
    expect(await startHost(lab, { layers: { company } }).text(A)).toBe(text);
    const baseline = lab.path("company/policy.json");
    const found = [{ code: "CAPABILITY_DENIED", baseline }];
    expect(lab.denials).toMatchObject(outcome === "denied" ? found : []);
    expect(lab.records.flatMap(({ violations = [] }) => violations)).toMatchObject(
      outcome === "reported" ? found : [],
    );
  });

  test("a baseline cannot give ssr to a project that has not asked for it", async () => {
    const lab = labFor({ "/a.mjs": saying("hello") });
    expect(await startHost(lab, { layers: { company: { scopes: { [O]: SSR } } } }).text(A)).toBe("waiting");
  });
});

describe("a component that cannot be used", () => {
  test.for([
    ["is denied", {}, `${OTHER}/a.mjs`, "NOT_ALLOWED"],
    ["is not there", {}, A, "HTTP_STATUS"],
    ["does not parse", { "/a.mjs": "export default = ;" }, A, "COMPONENT_FAILED"],
    ["lacks the export", { "/a.mjs": "export const Other = 1;" }, A, "COMPONENT_FAILED"],
    ["imports a built-in", { "/a.mjs": saying("", 'import "node:fs"') }, A, "DEPENDENCY_DENIED"],
    [
      "hides an import",
      { "/a.mjs": saying("", 'globalThis.f = () => require("./b.mjs")') },
      A,
      "DEPENDENCY_DENIED",
    ],
  ])(
    "one that %s carries its code, whatever onerror says, and shows errorFallback",
    async ([, routes, url, code]) => {
      const lab = ssrLab(routes, { onerror: "exit" });
      const host = startHost(lab);
      expect((await host.get(url))[EXTMOD_ERROR]).toMatchObject({ code, hint: expect.any(String) });
      expect(await host.text(url)).toBe("failed");
      expect(lab.messages.join()).toContain(code);
    },
  );

  test("in production a browser learns only the code", async () => {
    vi.stubEnv("NODE_ENV", "production");
    onTestFinished(() => vi.unstubAllEnvs());
    const of = await startHost(ssrLab({})).get(`${OTHER}/a.mjs`);
    expect([of[EXTMOD_ERROR].code, JSON.stringify(of).includes("127.0.0.1")]).toEqual(["NOT_ALLOWED", false]);
  });

  test.for([
    ["throws at its top level", saying("", 'throw new Error("broken")'), "failed", "broken"],
    ["exports no component", "export default 42;", "failed", "is not a React component"],
    ["throws as it renders", 'export default () => { throw new Error("broken"); };', "waiting", "broken"],
  ])("one that %s costs only its slot", async ([, source, text, message]) => {
    const host = startHost(ssrLab({ "/a.mjs": source }));
    const { html, errors } = await host.render(await host.get(A));
    expect([html.includes("<footer>"), errors]).toEqual([true, [expect.stringContaining(message)]]);
    expect(await host.text(A)).toBe(text);
  });
});

test("a child that is about to arrive is waited for, and one that is not is streamed", async () => {
  const source =
    'import { createElement as h } from "react"; export default ({ children }) => h("p", null, children);';
  const host = startHost(ssrLab({ "/a.mjs": source }));
  const of = await host.get(A);
  // A server component reaches the server's renderer as a lazy node.
  const arriving = (promise) =>
    h(
      "b",
      null,
      lazy(() => promise.then(() => ({ default: "child" }))),
    );
  const soon = await host.render(of, { children: arriving(new Promise(setImmediate)) });
  expect(soon.html).toContain("<p><b>child</b></p><!--/$--><footer>");
  let onShell;
  const children = arriving(
    new Promise((resolve) => {
      onShell = resolve;
    }),
  );
  const late = await renderPage(h(Remote, { of, fallback: "waiting" }, children), onShell);
  expect(late.html).toMatch(/waiting.*<footer>.*child/s);
});

describe("the last good version", () => {
  const BAD = [
    ["has a syntax error", { "m.js": "export default = ;" }],
    ["throws at its top level", { "m.js": saying("two", 'throw new Error("broken")') }],
    ["throws as it renders", { "m.js": 'export default () => { throw new Error("broken"); };' }],
    ["has lost the export", { "m.js": "export const other = 1;" }],
    ["exports no component", { "m.js": "export default 42;" }],
    ["imports what is denied", { "m.js": saying("two", 'import "node:fs"') }],
    ["needs a shared package that the host lacks", { "m.js": saying("two", 'import "@acme/absent"') }],
  ];

  test.for(BAD)(
    "stays when a release %s, from the first request on, and after a restart",
    async ([, files]) => {
      const { lab, host: site } = ssrReleases({ client: { shared: ["@acme/absent"] } });
      await site.publish({ "m.js": saying("one") });
      const host = startHost(lab);
      expect(await host.text(MAIN)).toBe("one");
      await site.publish(files);
      expect([await host.text(MAIN), await host.text(MAIN)]).toEqual(["one", "one"]);
      expect(await host.get(MAIN)).not.toHaveProperty("orElse");
      expect(lab.messages.filter((text) => text.includes("stays on release 1"))).toHaveLength(1);
      const restarted = startHost(lab);
      expect([await restarted.text(MAIN), await restarted.text(MAIN)]).toEqual(["one", "one"]);
      await site.publish({ "m.js": saying("three") });
      expect(await restarted.text(MAIN)).toBe("three");
    },
  );

  test("is not replaced by a version that never ends its top-level await", async () => {
    const lab = ssrLab({ "/a.mjs": live(saying("one")) });
    const host = startHost(lab);
    await host.text(A);
    lab.routes["/a.mjs"] = live(saying("two", "await new Promise(() => {})"));
    expect(await host.text(A)).toBe("one");
    await eventually(() =>
      expect(lab.messages.join()).toContain("A top-level await has kept a.mjs from loading"),
    );
  });

  test("gives way to a version that suspends in its first render", async () => {
    const lab = ssrLab({ "/a.mjs": live(saying("one")), "/late.mjs": saying("two") });
    const host = startHost(lab);
    await host.text(A);
    lab.routes["/a.mjs"] = live(
      'import { lazy } from "react"; export default lazy(() => import("./late.mjs"));',
    );
    expect((await host.render(await host.get(A))).html).toMatch(/^(?!.*<p>one).*waiting.*<p>two/s);
    expect([await host.text(A), lab.messages]).toEqual(["two", []]);
  });

  test("is not gone back to for a child that throws, or for an error after a version has rendered", async () => {
    const source = (text) =>
      live(
        `import { createElement as h } from "react"; export default ({ children, bad }) => h("p", null, "${text}", bad && bad.x.y, children);`,
      );
    const lab = ssrLab({ "/a.mjs": source("one") });
    const host = startHost(lab);
    await host.text(A);
    lab.routes["/a.mjs"] = source("two");
    const children = h(() => JSON.parse(""));
    expect((await host.render(await host.get(A), { children })).errors).toHaveLength(2);
    expect(await host.text(A)).toBe("two");
    expect((await host.render(await host.get(A), { props: { bad: true } })).errors).toHaveLength(1);
    expect(await host.text(A)).toBe("two");
  });

  test("stays when a live module is altered, and its origin forbids stale answers", async () => {
    const lab = ssrLab({ "/a.mjs": live(saying("one"), "max-age=0, must-revalidate") });
    const host = startHost(lab);
    expect(await host.text(A)).toBe("one");
    lab.routes["/a.mjs"] = live("export default = ;");
    expect(await host.text(A)).toBe("one");
  });

  test("a restart on the version that was good admits nothing twice", async () => {
    const { lab, host: site } = ssrReleases();
    await site.publish({ "m.js": saying("one") });
    for (const _ of [1, 2]) expect(await startHost(lab).text(MAIN)).toBe("one");
    expect(lab.records.filter(({ url }) => url === MAIN)).toHaveLength(2);
  });

  test("ends with its release's expiry, unless that is renewed", async () => {
    const { lab, host: site } = ssrReleases();
    const files = { "m.js": saying("one") };
    await site.publish(files, { lifetime: DAY });
    const host = startHost(lab);
    expect(await host.text(MAIN)).toBe("one");
    await site.publish(files, { lifetime: 3 * DAY });
    await host.get(MAIN);
    lab.isDown = true;
    passTime(2 * DAY);
    expect(await host.text(MAIN)).toBe("one");
    passTime(2 * DAY);
    expect((await host.get(MAIN, "default", 60_000))[EXTMOD_ERROR].code).toBe("RELEASE_EXPIRED");
  });
});

describe("a new policy", () => {
  async function hostOnTwoReleases() {
    const { lab, host: site } = ssrReleases();
    const host = startHost(lab, { watchPolicy: true });
    for (const text of ["one", "two"]) {
      await site.publish({ "m.js": saying(text) });
      expect(await host.text(MAIN)).toBe(text);
    }
    const replace = (change) => {
      lab.editPolicy(change);
      host.gate.replacePolicy(openPolicy(lab.setup().policy).source);
    };
    return { lab, host, replace, held: await host.get(MAIN) };
  }

  test("that revokes a version stops it on the server and for browsers, and the one before takes its place", async () => {
    const { lab, host, replace, held } = await hostOnTwoReleases();
    replace((policy) => Object.assign(policy, { revoked: [{ integrity: sri(saying("two")) }] }));
    expect(await host.file(held.entry.src)).toBe(undefined);
    await eventually(async () => expect((await host.render(held)).html).not.toContain("two"));
    const { html } = await host.render(await host.get(MAIN, "default", 60_000));
    expect(html).toContain("<p>one</p>");
    expect(lab.denials).toContainEqual(expect.objectContaining({ code: "REVOKED", loaded: true }));
  });

  test("that takes ssr away stops the server from rendering it", async () => {
    const { host, replace, held } = await hostOnTwoReleases();
    replace(({ policy }) => delete policy.scopes[BASE].ssr);
    await eventually(async () => expect((await host.render(held)).html).not.toContain("two"));
    expect(await host.get(MAIN, "default", 60_000)).toMatchObject({ ssr: false });
  });

  test("that no longer trusts the signer leaves no last good version", async () => {
    const { lab, host, replace, held } = await hostOnTwoReleases();
    await lab.ok("keygen", [lab.path("other")]);
    replace((policy) => Object.assign(policy.signers.me, { publicKey: "other.pub" }));
    expect([await host.file(held.entry.src), lab.files(".extmod/client")]).toEqual([undefined, []]);
    await eventually(async () => expect((await host.render(held)).html).not.toContain("two"));
    expect(await host.text(MAIN)).toBe("failed");
  });

  test("that changes something else leaves the versions in use", async () => {
    const { host, replace, held } = await hostOnTwoReleases();
    const { version } = await host.gate.call("component", {
      specifier: MAIN,
      exportName: "default",
      mode: "poll",
    });
    replace((policy) => Object.assign(policy, { revoked: [{ integrity: sri("other") }] }));
    expect((await host.gate.call("withdrawnComponents", [version])).withdrawn).toEqual([]);
    expect([await host.get(MAIN), await host.text(MAIN)]).toEqual([held, "two"]);
  });
});

test("next build is warned that it would freeze a version", async () => {
  vi.stubEnv("NEXT_PHASE", "phase-production-build");
  onTestFinished(() => vi.unstubAllEnvs());
  const lab = ssrLab({ "/a.mjs": saying("") });
  await startHost(lab).get(A);
  expect(lab.messages).toEqual([expect.stringContaining("force-dynamic")]);
});

describe("asking the origin", () => {
  test("once it has been late, no import waits for it until it is quick again", async () => {
    vi.useFakeTimers();
    onTestFinished(() => vi.useRealTimers());
    const origins = new SlowOrigins();
    const admit = (delay) =>
      origins.admit(
        "key",
        () => new Promise((resolve) => setTimeout(resolve, delay, "new")),
        () => "stored",
      );
    const first = admit(3000);
    await vi.advanceTimersByTimeAsync(3000);
    expect([await first, await admit(10)]).toEqual(["stored", "stored"]);
    await vi.advanceTimersByTimeAsync(10);
    expect((await Promise.all([admit(10), vi.advanceTimersByTimeAsync(10)]))[0]).toBe("new");
  });

  test("it is asked once in an interval, and unchanged answers add no records", async () => {
    const { lab, host: site } = ssrReleases();
    await site.publish({ "m.js": saying("one") });
    const host = startHost(lab);
    await Promise.all([1, 2, 3].map(() => host.get(MAIN, "default", 60_000)));
    await host.get(MAIN, "default", 60_000);
    expect(lab.takeRequests().filter((url) => url.includes("release"))).toHaveLength(1);
    const { length } = lab.records;
    for (const _ of [1, 2, 3]) await host.get(MAIN);
    expect([lab.takeRequests().length, lab.records.length]).toEqual([3, length]);
  });

  test("the components of a release move to the next one together", async () => {
    const { lab, host: site } = ssrReleases();
    const publish = (text) => site.publish({ "m.js": saying(text), "n.js": saying(`${text}!`) });
    await publish("one");
    const host = startHost(lab);
    const sibling = async () => (await host.render(await host.get(`${BASE}n.js`, "default", 60_000))).html;
    await host.text(MAIN);
    await sibling();
    await publish("two");
    expect(await sibling()).toContain("one!");
    expect(await host.text(MAIN)).toBe("two");
    expect(await sibling()).toContain("two!");
  });

  test("an origin that forbids stale answers and hangs holds up no page that has a good version", async () => {
    const lab = ssrLab({ "/a.mjs": live(saying("one"), "max-age=0, must-revalidate") });
    const host = startHost(lab);
    await host.text(A);
    lab.routes["/a.mjs"] = () => new Promise(() => undefined);
    expect([await host.text(A), await host.text(A)]).toEqual(["one", "one"]);
  });

  test("an origin that hangs gives the stored version, to the type client too, and then its newest", async () => {
    const lab = ssrLab({
      "/a.mjs": live(saying("one")),
      "/new.mjs": () => hanging.then(() => saying("new")),
    });
    let answer;
    const hanging = new Promise((resolve) => {
      answer = resolve;
    });
    expect(await startHost(lab).text(A)).toBe("one");
    lab.routes["/a.mjs"] = () => hanging.then(() => live(saying("two")));
    const host = startHost(lab);
    // With nothing stored there is only waiting, and no denial.
    const unseen = host.text(`${O}/new.mjs`);
    const [text, proxy] = await Promise.all([host.text(A), lab.start().import(A, { type: "client" })]);
    expect([text, proxy.isProxy, await host.text(A)]).toEqual(["one", true, "one"]);
    expect(lab.records.at(-1).source === "stale" || lab.records.at(-2).source === "stale").toBe(true);
    answer();
    expect([await unseen, lab.denials]).toEqual(["new", []]);
    await eventually(async () => expect(await host.text(A)).toBe("two"));
  });
});

test("old versions and their files are freed, but not the last good one", async () => {
  const lab = createLab({ scopes: { [O]: SSR } }, { "/a.mjs": live(saying("good")) });
  const host = startHost(lab);
  const good = await host.get(A);
  await host.render(good);
  const scripts = [];
  for (let number = 0; number < 14; number++) {
    lab.routes["/a.mjs"] = live(`export default () => { throw new Error("${number}"); };`);
    const of = await host.get(A);
    scripts.push(of.entry.src);
    await host.render(of);
  }
  const served = await Promise.all(
    [good.entry.src, ...scripts].map(async (src) => !!(await host.file(src.replace(/\?.*/, "")))),
  );
  expect(served.map(Number).join("")).toBe("100000111111111");
  expect([lab.files(".extmod/client").length, await host.text(A)]).toEqual([10, "good"]);
});
