import { describe, expect, onTestFinished, test, vi } from "vitest";
import { withEnvironment } from "../../../src/settings/options.ts";
import { baselineWith, OPEN, policyWith } from "../../helpers/folder.mjs";
import { BODY, createLab, KEYS, labFor, O, OTHER, SIGNERS, signedAt } from "../../helpers/lab.mjs";
import { live, redirect, sri } from "../../helpers/origin.mjs";
import { BASE, MAIN, releaseLab, tree } from "../../helpers/release-lab.mjs";
import { Host } from "../../helpers/site.mjs";

const M = `${OTHER}/esm`;
const STORAGE = "https://127.0.0.1:3";
const A = `${O}/a.mjs`;
const MIRRORED = { network: { mirrors: { [`${O}/`]: `${M}/` } } };
const optionsOf = (EXTMOD_MIRRORS) => ({ mirrors: withEnvironment({}, { EXTMOD_MIRRORS }).mirrors });
const atMirror = (routes) =>
  Object.fromEntries(Object.entries(routes).map(([path, route]) => [M + path, route]));
const mirrorLab = (routes, rest, files) => labFor(atMirror(routes), { ...MIRRORED, ...rest }, files);
/** Lets a site's host answer below the mirror's prefix. */
const behindMirror = (host) => (request) => host.route({ ...request, url: request.url.replace(M, "") });

describe("where a request goes", () => {
  test.for([
    ["/ui/a.mjs?v=1", `${M}/a.mjs?v=1`],
    ["/ui/beta/a.mjs", `${STORAGE}/a.mjs`],
    ["/ui/beta?x", `${STORAGE}/?x`],
    ["/ui/beta-2/a.mjs", `${M}/beta-2/a.mjs`],
    ["/ui-evil/a.mjs", "/ui-evil/a.mjs"],
    ["/%40acme/a%20b.mjs", `${M}/scoped/a%20b.mjs`],
    ["/one.mjs", `${M}/renamed.mjs`],
  ])("%s is requested at %s", async ([path, requested]) => {
    const mirrors = {
      [`${O}/ui/beta/`]: STORAGE,
      [`${O}/ui`]: `${M}/`,
      [`${O}/@acme/`]: `${M}/scoped`,
      [`${O}/one.mjs`]: `${M}/renamed.mjs`,
      [`${M}/`]: `${STORAGE}/never/`,
    };
    const lab = labFor({ "*": BODY }, { network: { mirrors } });
    expect([await lab.codeOf(O + path), lab.requests]).toEqual([undefined, [requested]]);
  });

  test("a path that a server could read as leaving the mirror's prefix is not requested", async () => {
    const url = `${O}/..%2Fsecret.mjs`;
    const lab = labFor({ "*": BODY }, { ...MIRRORED, resources: { [url]: { integrity: sri(BODY) } } });
    expect([(await lab.import(url)).denial.reason, lab.requests]).toEqual([
      expect.stringContaining("leaves its mirror"),
      [],
    ]);
  });

  test("the variable adds to the policy's mirrors, wins for one prefix, and is listed in each record", async () => {
    const lab = labFor({ "*": BODY }, { network: { mirrors: { [O]: M, [`${O}/ui/`]: `${M}/own/` } } });
    const options = optionsOf(`${O}/=${STORAGE}/`);
    for (const url of [A, `${O}/ui/b.mjs`]) await lab.import(url, options);
    expect(lab.requests).toEqual([`${STORAGE}/a.mjs`, `${M}/own/b.mjs`]);
    expect(lab.records[0].overrides).toEqual([`--mirrors=${O}/=${STORAGE}/`]);
  });

  test("a failure names the mirror, keeps the original URL, and does not fall back to the origin", async () => {
    const lab = labFor({ "/a.mjs": BODY, [`${M}/a.mjs`]: { status: 401 } }, MIRRORED);
    expect((await lab.import(A)).denial).toMatchObject({
      url: A,
      reason: `${A} (at its mirror ${M}/a.mjs) answered with status 401.`,
      hint: expect.stringContaining("TOKEN@127.0.0.1:2"),
    });
    lab.isDown = true;
    expect((await lab.import(A)).denial).toMatchObject({
      code: "NETWORK",
      reason: expect.stringContaining(M),
    });
    expect(lab.requests).toEqual([`${M}/a.mjs`, `${M}/a.mjs`]);
  });

  test("each host gets only its own token", async () => {
    onTestFinished(() => vi.unstubAllEnvs());
    const seen = [];
    const noting = (answer) => (request) => seen.push(request.headers.authorization) && answer;
    const routes = { [`${M}/a.mjs`]: noting(redirect(`${STORAGE}/a?sig=1`)), [`${STORAGE}/a`]: noting(BODY) };
    const lab = labFor(routes, { ...MIRRORED, scopes: { [STORAGE]: OPEN } });
    for (const tokens of ["origin@127.0.0.1:1", "origin@127.0.0.1:1;mirror@127.0.0.1:2"]) {
      vi.stubEnv("EXTMOD_AUTH_TOKENS", tokens);
      await lab.import(A, { reload: true });
    }
    expect(seen).toEqual([undefined, undefined, "Bearer mirror", undefined]);
  });

  test("the origin is not asked to confirm what a mirror sent, and the mirror is", async () => {
    const headers = { "last-modified": "Fri, 01 Jan 2100 00:00:00 GMT", "cache-control": "no-cache" };
    const route = (body) => (request) =>
      request.headers["if-modified-since"] ? { status: 304 } : { body, headers };
    const lab = labFor({ "/a.mjs": route("export const origin = 1;"), [`${M}/a.mjs`]: route(BODY) });
    for (const options of [optionsOf(`${O}=${M}`), optionsOf(`${O}=${M}`), {}]) await lab.import(A, options);
    expect(lab.records.map(({ source }) => source)).toEqual(["network", "revalidated", "network"]);
  });
});

describe("what keeps the original URL", () => {
  test("pins, the lock file, the vendor folder, the SBOM and the records are as with no mirror", async () => {
    const routes = {
      "/latest": redirect("/1/a.mjs"),
      "/1/a.mjs": 'export * from "./b.mjs"; import "/c.mjs"; export const at = import.meta.url;',
      "/1/b.mjs": BODY,
      "/c.mjs": "export {};",
    };
    const written = [];
    for (const lab of [labFor(routes), mirrorLab(routes)]) {
      await lab.ok("pin", [`${O}/latest`]);
      await lab.ok("vendor");
      const { url } = await lab.import(`${O}/latest`, { lock: true });
      const records = lab.records.map((record) => [record.url, record.redirect]);
      written.push([url, lab.policy.policy, lab.read("deno.lock"), lab.files("vendor"), records]);
      expect(JSON.stringify(await lab.ok("sbom"))).not.toContain(OTHER);
    }
    expect(written[1]).toEqual(written[0]);
    expect(written[1][0]).toBe(`${O}/1/a.mjs`);
  });

  test("a signature bundle and a release come from the mirror", async () => {
    const signed = mirrorLab(signedAt("/a.mjs", BODY), {
      signers: SIGNERS,
      scopes: { [O]: { signers: ["me"] } },
    });
    expect([await signed.codeOf(A), signed.requests]).toEqual([
      undefined,
      [`${M}/a.mjs`, `${M}/a.mjs.sigstore.json`],
    ]);

    const { lab, host, load } = releaseLab(MIRRORED);
    lab.routes["*"] = behindMirror(host);
    await host.publish(tree(1));
    expect([await load(), lab.requests.filter((url) => !url.startsWith(M))]).toEqual([1, []]);
    expect(lab.records.map(({ url }) => url)).toEqual(
      expect.arrayContaining([`${BASE}release.sigstore.json`, MAIN]),
    );
  });

  test.for(["./a.d.ts", "/a.d.ts", "/esm/a.d.ts", `${M}/a.d.ts`, `${O}/a.d.ts`])(
    "X-TypeScript-Types: %s",
    async (header) => {
      const lab = mirrorLab({ "/a.mjs": { body: BODY, headers: { "x-typescript-types": header } } });
      await lab.import(A);
      expect(lab.store.readEntry(A).headers["x-typescript-types"]).toBe(`${O}/a.d.ts`);
    },
  );

  test.for(["/dep@1.2.0/dep.mjs", "/esm/dep@1.2.0/dep.mjs"])("X-ESM-Path: %s", async (header) => {
    const lab = mirrorLab({
      "/dep@1": { body: BODY, headers: { "x-esm-path": header } },
      "/dep@1.2.0": BODY,
    });
    await lab.import(`${O}/dep@1`);
    expect(lab.store.readEntry(`${O}/dep@1`).headers["x-esm-path"]).toBe("/dep@1.2.0/dep.mjs");
    await lab.ok("pin", [`${O}/dep@1`]);
    expect(lab.policy.policy.resources[`${O}/dep@1`].redirect).toBe(`${O}/dep@1.2.0`);
  });
});

describe("a redirect from the mirror", () => {
  test.for(["v2/b.mjs", "/v2/b.mjs", "/esm/v2/b.mjs", "../../v2/b.mjs", `${M}/v2/b.mjs`, `${O}/v2/b.mjs`])(
    "to %s leads to the original URL, under that URL's rule",
    async (location) => {
      const lab = mirrorLab({ "/a.mjs": redirect(location), "/v2/b.mjs": BODY });
      expect([(await lab.import(A)).url, lab.takeRequests()]).toEqual([
        `${O}/v2/b.mjs`,
        [`${M}/a.mjs`, `${M}/v2/b.mjs`],
      ]);
      lab.editPolicy(({ policy }) => Object.assign(policy.scopes, { [`${O}/v2/`]: { deny: true } }));
      expect([await lab.codeOf(A, { reload: true }), lab.requests]).toEqual(["NOT_ALLOWED", [`${M}/a.mjs`]]);
    },
  );

  test("to the same module at its origin is an error that says so", async () => {
    const lab = mirrorLab({ "/a.mjs": redirect(A) });
    expect([(await lab.import(A)).denial.reason, lab.requests]).toEqual([
      expect.stringContaining("redirects to itself"),
      [`${M}/a.mjs`],
    ]);
  });

  test("to another host is a redirect like the origin's own", async () => {
    const lab = labFor({ [`${M}/a.mjs`]: redirect(`${STORAGE}/b.mjs`), "*": BODY }, MIRRORED);
    expect([await lab.codeOf(A), lab.requests]).toEqual(["NOT_ALLOWED", [`${M}/a.mjs`]]);
    lab.editPolicy(({ policy }) => Object.assign(policy.scopes, { [STORAGE]: OPEN }));
    expect((await lab.import(A)).url).toBe(`${STORAGE}/b.mjs`);
  });

  test.for([`${STORAGE}/blob?X-Amz-Signature=s3cret`, `${OTHER}/blob`])(
    "to its storage at %s needs a rule, and moves no address",
    async (storage) => {
      const { origin } = new URL(storage);
      const routes = {
        [`${M}/a.mjs`]: redirect(storage),
        [`${origin}/blob`]: 'import "./b.mjs";',
        [`${M}/b.mjs`]: BODY,
      };
      const lab = labFor(routes, MIRRORED);
      const allow = (entry) =>
        lab.editPolicy(({ policy }) => Object.assign(policy.scopes, { [origin]: entry }));
      expect([await lab.codeOf(A), lab.takeRequests()]).toEqual(["NOT_ALLOWED", [`${M}/a.mjs`]]);
      allow({ integrity: false });
      expect((await lab.import(A)).denial.reason).toContain('demands another "integrity"');
      await lab.ok("pin", [A]);
      expect(JSON.stringify(lab.policy.policy.resources)).not.toContain(origin);
      expect((await lab.import(A, { reload: true })).imports["./b.mjs"].url).toBe(`${O}/b.mjs`);
      await lab.ok("unpin", [A]);
      allow({});
      expect((await lab.import(A, { reload: true })).url).toBe(A);
      for (const file of lab.files(".extmod")) expect(lab.read(file)).not.toContain("s3cret");
    },
  );

  test("that loops in its storage ends", async () => {
    const routes = { "*": redirect(`${OTHER}/blob`) };
    const lab = labFor(routes, { ...MIRRORED, scopes: { [OTHER]: OPEN } });
    expect(await lab.codeOf(A)).toBe("TOO_MANY_REDIRECTS");
  });
});

test.for([
  ["http://mirror.invalid/", {}, "NOT_ALLOWED"],
  ["http://mirror.invalid/", { resources: { [A]: { integrity: sri(BODY) } } }, undefined],
  ["http://mirror.invalid/", { signers: SIGNERS, scopes: { [O]: { signers: ["me"] } } }, undefined],
  ["http://127.0.0.1:2/", {}, undefined],
])("https behind the plain mirror %s, with %j: %s", async ([mirror, policy, code]) => {
  const lab = labFor(signedAt(`${mirror}a.mjs`, BODY), { ...policy, network: { mirrors: { [O]: mirror } } });
  expect([await lab.codeOf(A), lab.requests.length > 0]).toEqual([code, code === undefined]);
});

describe("under a baseline", () => {
  const only = (entry, scopes, rest) => ({ scopes: { [O]: entry, ...scopes }, ...rest });
  const KEY = { signers: { security: { publicKey: KEYS.publicKey } } };
  const PINNED = { resources: { [A]: { integrity: sri(BODY) } } };
  const OWN_SIGNER = { signers: SIGNERS, scopes: { [O]: { signers: ["me"] } } };

  test.for([
    ["allows only the original", only(OPEN), {}, "has no entry"],
    ["allows only the original, which the project signs", only(OPEN), OWN_SIGNER, "has no entry"],
    ["demands a pin at the mirror", only(OPEN, { [M]: { ...OPEN, integrity: false } }), {}, '"integrity"'],
    ["demands a signer there", only(OPEN, { [M]: { ...OPEN, signers: ["security"] } }, KEY), {}, '"signers"'],
    ["isolates the mirror", only(OPEN, { [M]: { ...OPEN, isolate: true } }), {}, '"isolate"'],
    ["lets the mirror import less", only(OPEN, { [M]: {} }), {}, '"dependencies"'],
    ["denies the mirror of a pin", only(OPEN, { [M]: { deny: true } }), PINNED, "denies that URL"],
    ["revokes the mirror", { revoked: [{ url: M }] }, {}, "is revoked"],
  ])("that %s, the mirror is not asked", async ([, company, policy, cause]) => {
    const lab = mirrorLab(signedAt("/a.mjs", BODY), policy);
    expect((await lab.import(A, { layers: { company } })).denial).toMatchObject({
      reason: expect.stringContaining(cause),
      baseline: lab.path("company/policy.json"),
    });
    expect(lab.requests).toEqual([]);
  });

  test.for([
    ["allows both", only(OPEN, { [M]: OPEN }), {}],
    ["restricts no URL", { denyDependencies: ["vm"] }, {}],
    ["demands the pin that the project has", only({ integrity: false }), PINNED],
    ["has a pin", { resources: PINNED.resources }, {}],
    ["demands a signature", only({ signers: ["security"] }, {}, KEY), {}],
  ])("that %s, the module loads and can be pinned", async ([, rules, policy]) => {
    const lab = mirrorLab(
      signedAt("/a.mjs", BODY),
      { ...policy, baseline: "b.json" },
      { "b.json": baselineWith(rules) },
    );
    expect(await lab.codeOf(A)).toBe(undefined);
    lab.editPolicy(({ policy: entries }) => Object.assign(entries, { resources: {} }));
    await lab.ok("pin", [A]);
  });

  test("the variable, a redirect into the prefix, pin and explain get no further", async () => {
    const files = { "b.json": baselineWith(only(OPEN)) };
    const lab = labFor({ "/in": redirect("/ui/a.mjs"), "*": BODY }, { baseline: "b.json" }, files);
    const options = optionsOf(`${O}/ui/=${M}/`);
    expect(await lab.codeOf(`${O}/in`, options)).toBe("NOT_ALLOWED");
    expect((await lab.command("pin", [`${O}/ui/a.mjs`], {}, options)).passed).toBe(false);
    const [explained] = await lab.ok("explain", [`${O}/ui/a.mjs`], { json: true }, options);
    expect([explained.normal.code, lab.requests]).toEqual(["NOT_ALLOWED", ["/in"]]);
  });

  test("a mirror that it allows cannot redirect to storage that it does not", async () => {
    const routes = { [`${M}/a.mjs`]: redirect(`${STORAGE}/a?sig=1`), "*": BODY };
    const lab = labFor(routes, { ...MIRRORED, scopes: { [STORAGE]: OPEN } });
    const company = only(OPEN, { [M]: OPEN, [STORAGE]: { ...OPEN, isolate: true } });
    expect([await lab.codeOf(A, { layers: { company } }), lab.requests]).toEqual([
      "NOT_ALLOWED",
      [`${M}/a.mjs`],
    ]);
  });

  test("what a mirror put into the store, or left as the last good version, does not load later", async () => {
    const lab = labFor({ [`${M}/a.mjs`]: live(BODY, "max-age=600"), "/a.mjs": "export const origin = 1;" });
    const program = lab.start(optionsOf(`${O}=${M}`));
    const { url: version } = await program.import(A, { parent: null, mode: "poll" });
    await program.gate.call("keepGood", { specifier: A, version });
    const layers = { company: only(OPEN) };
    expect(await lab.codeOf(A, { layers, cachedOnly: true })).toBe("NOT_ALLOWED");
    expect(await lab.start({ layers }).codeOf(A, { parent: null, mode: "last-good" })).toBe("NOT_ALLOWED");
    expect((await lab.import(A, { layers })).code).toContain("origin");
  });

  test.for([
    ["at a mirror that it denies", { [`${M}/a.mjs.sigstore.json`]: { deny: true } }, []],
    ["in storage with no rule", {}, [`${M}/a.mjs.sigstore.json`]],
  ])("a signature bundle %s is not requested", async ([, resources, requested]) => {
    const routes = { "/a.mjs": BODY, "/a.mjs.sigstore.json": redirect(`${STORAGE}/bundle?sig=1`) };
    const lab = mirrorLab(routes, OWN_SIGNER);
    const company = only(OPEN, { [M]: OPEN, [STORAGE]: OPEN }, { resources });
    expect(await lab.codeOf(A, { layers: { company } })).toBe("NOT_ALLOWED");
    expect([...new Set(lab.requests)]).toEqual([`${M}/a.mjs`, ...requested]);
  });

  test("a pinned file of a release is denied with its manifest's mirror, also when the store has both", async () => {
    const { lab, host } = releaseLab(MIRRORED);
    lab.routes["*"] = behindMirror(host);
    await host.publish({ [MAIN.slice(BASE.length)]: BODY });
    await lab.ok("pin", [MAIN]);
    const layers = { company: only(OPEN) };
    expect([await lab.codeOf(MAIN), await lab.codeOf(MAIN, { layers, cachedOnly: true })]).toEqual([
      undefined,
      "NOT_ALLOWED",
    ]);
  });

  test("that only reports, the module loads and the record says so", async () => {
    const lab = mirrorLab({ "/a.mjs": BODY });
    await lab.import(A, { layers: { company: { ...only(OPEN), reportOnly: true } } });
    expect(lab.records).toMatchObject([{ decision: "allow", violations: [{ code: "NOT_ALLOWED" }] }]);
  });

  test("that is published, a project's mirror serves only the one that the project names", async () => {
    const host = new Host(BASE, KEYS);
    await host.publish({ "b.json": JSON.stringify(baselineWith({})) });
    const following = { signers: KEY.signers, baseline: { url: `${BASE}b.json`, signers: ["security"] } };
    const manifestsOf = async (policy, options) => {
      const lab = labFor({ "*": behindMirror(host) }, policy);
      await lab.import(A, options);
      expect(lab.records[0]).toMatchObject({ kind: "baseline", decision: "allow", url: `${BASE}b.json` });
      return lab.requests.filter((url) => url.endsWith("release.sigstore.json"));
    };
    const [direct, mirrored] = ["", M].map((start) => [`${start}/flags/release.sigstore.json`]);
    expect(await manifestsOf({ ...MIRRORED, ...following })).toEqual(mirrored);
    expect(await manifestsOf(MIRRORED, { layers: { following } })).toEqual(direct);
    expect(await manifestsOf({}, { layers: { following }, ...optionsOf(`${O}=${M}`) })).toEqual(mirrored);
  });
});

describe("how mirrors are written", () => {
  test.for([
    `${O}/a/=${M}/a/,${O}/b=1/=${M}/b=1/`,
    ` ${O}/a/ = ${M}/a/ ;\n${O}/b=1/=${M}/b=1/;`,
    `${O}/a/=${M}/a/\t${O}/b=1/=${M}/b=1/`,
    JSON.stringify({ [`${O}/a/`]: `${M}/a/`, [`${O}/b=1/`]: `${M}/b=1/` }, null, 2),
  ])("the variable takes %j", (text) => {
    expect(optionsOf(text).mirrors).toEqual([
      [`${O}/a/`, `${M}/a/`],
      [`${O}/b=1/`, `${M}/b=1/`],
    ]);
  });

  test.for([M, `${O}=`, `{'${O}': '${M}'}`, `{"${O}": 1}`, `["${O}"]`])("the variable refuses %s", (text) => {
    expect(() => optionsOf(text)).toThrow(/EXTMOD_MIRRORS is not .* It takes FROM=TO pairs/);
  });

  test.for([
    [{ "esm.sh": M }, 6, "key", "The prefix to mirror is not an http(s) URL"],
    [{ [O]: "./mirror/" }, 6, "value", "The mirror is not an http(s) URL"],
    [{ [O]: "file:///mirror/" }, 6, "value", "The mirror is not an http(s) URL"],
    [{ [O]: "https://me:s3cret@127.0.0.1:2/" }, 6, "value", "Set EXTMOD_AUTH_TOKENS"],
    [{ [O]: `${M}/?token=s3cret` }, 6, "value", "has a query"],
    [{ [`${O}/*`]: M }, 6, "key", "has a wildcard"],
    [{ [O]: M, [`${O}/`]: STORAGE }, 7, "key", "has a mirror already"],
    [{ [O]: `${O}/` }, 6, "value", "form a loop"],
    [{ [O]: `${O}/mirror/` }, 6, "value", "form a loop"],
    [{ [O]: M, [OTHER]: O }, 6, "value", "form a loop"],
  ])("%j is an error on line %i", async ([mirrors, line, at, cause]) => {
    const lab = createLab({ network: { mirrors } });
    const text = lab.read(".extmod.json").split("\n")[line - 1];
    const [finding] = await lab.validate();
    expect(finding).toMatchObject({
      level: "error",
      line,
      column: at === "key" ? 7 : text.indexOf('": "') + 4,
      message: expect.stringContaining(cause),
    });
    expect(() => optionsOf(JSON.stringify(mirrors))).toThrow(finding.message);
    expect(finding.message).not.toContain("s3cret");
  });
});

describe("policy diff", () => {
  const LIVE = { scopes: { [O]: OPEN } };
  const pinned = (entry) => ({
    scopes: { [O]: { integrity: false } },
    resources: { [A]: { integrity: sri(BODY), ...entry } },
  });
  const via = (mirrors, policy) => ({ ...policy, network: { mirrors } });
  const FOLLOWING = { signers: SIGNERS, baseline: { url: `${BASE}b.json`, signers: ["me"] } };

  test.for([
    [LIVE, via({ [O]: M }, LIVE), `${O}/ is now downloaded from ${M}/, which decides the content`],
    [LIVE, via({ [`${O}/deep/er/`]: M }, LIVE), `${O}/deep/er/ is now downloaded`],
    [via({ [O]: M }, LIVE), via({ [O]: STORAGE }, LIVE), `from ${STORAGE}/`],
    [via({ [O]: M, [`${O}/ui/`]: STORAGE }, LIVE), via({ [O]: M }, LIVE), `from ${M}/`],
    [pinned({ dependencies: true }), via({ [O]: M }, pinned({ dependencies: true })), '"base"'],
    [via({ [O]: "http://mirror.invalid" }, LIVE), LIVE, "was refused because of its mirror"],
    [FOLLOWING, via({ [O]: M }, FOLLOWING), "when a new baseline arrives"],
    [{ ...FOLLOWING, ...LIVE }, via({ [`${O}/ui`]: M }, { ...FOLLOWING, ...LIVE }), "decides the content"],
    [pinned(), via({ [O]: M }, pinned()), undefined],
    [LIVE, via({ [STORAGE]: M }, LIVE), undefined],
    [via({ [O]: M }, LIVE), via({ [`${O}/`]: `${M}/` }, LIVE), undefined],
    [via({ [O]: M }, LIVE), LIVE, undefined],
  ])("case %#", async ([before, after, widening]) => {
    const lab = createLab(
      { signers: SIGNERS },
      {},
      { "old.json": policyWith(before), "new.json": policyWith(after) },
    );
    const [printed] = await lab.ok("diff", [lab.path("old.json"), lab.path("new.json")], { json: true });
    const { widenings, otherChanges } = JSON.parse(printed);
    expect(widenings.map(({ message }) => message)).toEqual(
      widening ? [expect.stringContaining(widening)] : [],
    );
    expect(otherChanges).toHaveLength(widening ? 0 : 1);
  });
});
