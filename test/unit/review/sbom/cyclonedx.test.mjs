import { createHash } from "node:crypto";
import { readFileSync } from "node:fs";
import path from "node:path";
import { Spec, Validation } from "@cyclonedx/cyclonedx-library";
import { expect, test } from "vitest";
import { esmSh } from "../../../helpers/esm-sh.mjs";
import { CHECKOUT, OPEN } from "../../../helpers/folder.mjs";
import { IDENTITY, ISSUER, mockSigstore } from "../../../helpers/keyless.mjs";
import { BODY, createLab, labFor, O, SIGNERS, signedAt } from "../../../helpers/lab.mjs";
import { live, redirect, sri } from "../../../helpers/origin.mjs";
import { MAIN, releaseLab, tree } from "../../../helpers/release-lab.mjs";

const schema = new Validation.JsonStrictValidator(Spec.Version.v1dot6);
const importing = (...urls) => urls.map((url) => `import "${url}";`).join("\n");
const allIn = (sbom) => sbom.components.flatMap((component) => [component, ...(component.components ?? [])]);
const namesIn = (sbom) => allIn(sbom).map(({ name }) => name);
const purlsIn = (sbom) => allIn(sbom).flatMap(({ purl }) => purl ?? []);

/** Each SBOM must pass the official schema, and each reference must lead to one component. */
async function sbomOf(lab, entries = [], options = {}) {
  const files = entries.map((file) => lab.path(file));
  const printed = await lab.ok("sbom", files, {}, options);
  expect(printed).toHaveLength(1);
  const text = JSON.stringify(printed[0]);
  expect(await schema.validate(text)).toBeNull();
  const sbom = JSON.parse(text);
  const refs = [sbom.metadata.component, ...allIn(sbom)].map((component) => component["bom-ref"]);
  expect(sbom.dependencies.map(({ ref }) => ref)).toEqual(refs.toSorted());
  expect(refs).toEqual(expect.arrayContaining(sbom.dependencies.flatMap(({ dependsOn }) => dependsOn)));
  return sbom;
}

function propertiesOf(sbom, url) {
  return allIn(sbom)
    .find(({ name }) => name === url)
    .properties.map(({ name, value }) => `${name.replace("extmod:", "")}=${value}`);
}

function edgesOf({ dependencies }) {
  const short = (ref) => ref.replace(O, "").replace(/#.*/, "");
  return Object.fromEntries(dependencies.map(({ ref, dependsOn }) => [short(ref), dependsOn.map(short)]));
}

function cdnLab(routes, ...urls) {
  const scopes = Object.fromEntries(urls.map((url) => [new URL(url).origin, OPEN]));
  return createLab({ scopes }, routes, { "app.mjs": importing(...urls) });
}

test("it lists each module once, with its hashes, its signer and its edges", async () => {
  const a = 'import "./b.js"; import "node:os"; import("./signed/c.js");';
  const lab = labFor(
    {
      "/a.js": a,
      "/b.js": 'import "./a.js";',
      "/old.js": redirect("/b.js"),
      ...signedAt("/signed/c.js", BODY),
    },
    {
      signers: SIGNERS,
      scopes: { [`${O}/signed/`]: { signers: ["me"] } },
      resources: { [`${O}/a.js`]: { integrity: sri(a) } },
    },
    {
      "app.mjs": `import "./lib.mjs"; import text from "${O}/a.js" with { type: "text" };`,
      "lib.mjs": importing(`${O}/a.js`, `${O}/old.js`),
      "package.json": `\ufeff${JSON.stringify({ name: "shop", version: "4.0.0" })}`,
    },
  );
  const sbom = await sbomOf(lab, ["app.mjs"]);
  expect(sbom.metadata).toMatchObject({
    component: { name: "shop", version: "4.0.0" },
    tools: { components: [{ name: "extmod", version: "1.2.3" }] },
  });
  expect(sbom.components[0].hashes).toEqual(
    [256, 384, 512].map((bits) => ({
      alg: `SHA-${bits}`,
      content: createHash(`sha${bits}`).update(a).digest("hex"),
    })),
  );
  expect(namesIn(sbom).map((url) => propertiesOf(sbom, url))).toEqual([
    ["content=pinned", "imports=node:os"],
    ["content=live", `requested=${O}/old.js`],
    ["content=live", "signer=me"],
  ]);
  expect(edgesOf(sbom)).toEqual({
    application: ["/a.js", "/b.js"],
    "/a.js": ["/b.js", "/signed/c.js"],
    "/b.js": ["/a.js"],
    "/signed/c.js": [],
  });
  expect([sbom.compositions, lab.messages, lab.records]).toEqual([undefined, [], []]);
});

test("a keyless signer comes with what its certificate says", async () => {
  const sigstore = await mockSigstore();
  const lab = labFor(
    { "/a.js": BODY, "/a.js.sigstore.json": JSON.stringify(await sigstore.signKeyless(BODY)) },
    {
      signers: { ci: { identity: IDENTITY, issuer: ISSUER, trustedRoot: "root.json" } },
      scopes: { [O]: { signers: ["ci"] } },
    },
    { "root.json": sigstore.trustedRoot, "app.mjs": importing(`${O}/a.js`) },
  );
  expect(propertiesOf(await sbomOf(lab), `${O}/a.js`)).toEqual(
    expect.arrayContaining(["signer=ci", `signer:ci:identity=${IDENTITY}`, `signer:ci:issuer=${ISSUER}`]),
  );
});

test("a release's modules have its sequence and its signer", async () => {
  const { lab, host } = releaseLab({}, { "app.mjs": importing(MAIN) });
  await host.publish(tree(1), { sequence: 7 });
  const sbom = await sbomOf(lab);
  expect(sbom.components).toHaveLength(4);
  expect(propertiesOf(sbom, MAIN)).toEqual(["content=live", "release=7", "signer=me"]);
});

test("with no file it lists what the project imports and each pin, and with one only what that reaches", async () => {
  const routes = {
    "/x.js": importing("./y.js"),
    "/y.js": importing("./x.js"),
    "/z.js": importing("./b.js"),
    "*": BODY,
  };
  const lab = labFor(
    routes,
    {},
    { "app.mjs": importing(`${O}/a.js`), "jobs/job.ts": importing(`${O}/job.js`) },
  );
  await lab.ok("pin", [`${O}/x.js`, `${O}/z.js`]);
  expect(edgesOf(await sbomOf(lab)).application).toEqual(["/a.js", "/job.js", "/x.js", "/z.js"]);
  expect(namesIn(await sbomOf(lab, ["app.mjs"]))).toEqual([`${O}/a.js`]);
  expect((await sbomOf(createLab())).components).toEqual([]);
});

test("it follows a remote module into a local file, and from there to a URL", async () => {
  const lab = labFor(
    { "/a.js": importing("settings"), "/b.js": BODY },
    { resources: { [`${O}/a.js`]: { dependencies: { settings: "./settings.mjs" } } } },
    { "app.mjs": importing(`${O}/a.js`), "settings.mjs": importing(`${O}/b.js`) },
  );
  const sbom = await sbomOf(lab, ["app.mjs"]);
  expect(namesIn(sbom)).toEqual([`${O}/a.js`, `${O}/b.js`]);
  expect(JSON.stringify(sbom)).not.toContain("settings");
});

test("lodash-es is one package of 640 files", async () => {
  const file = ({ url }) => readFileSync(path.join(CHECKOUT, "node_modules/lodash-es", path.basename(url)));
  const routes = { "https://unpkg.com/lodash-es@4": redirect("/lodash-es@4.18.1/lodash.js"), "*": file };
  const sbom = await sbomOf(cdnLab(routes, "https://unpkg.com/lodash-es@4"));
  expect(purlsIn(sbom)).toEqual(["pkg:npm/lodash-es@4.18.1"]);
  expect(sbom.components).toMatchObject([{ type: "library", name: "lodash-es", version: "4.18.1" }]);
  expect(sbom.components[0].components).toHaveLength(640);
});

test("esm.sh's ranges get the version of their build, and equal bytes come from the network, the store and the vendor folder", async () => {
  const { "*": answer } = esmSh({
    "@acme/ui": { "1.4.0": 'export { default } from "/ms@^2.0.0?target=node";' },
    ms: { "2.1.3": "export default 1;" },
  });
  const routes = { "*": ({ url, headers }) => answer({ url: url.replace("https://esm.sh", ""), headers }) };
  const lab = cdnLab(routes, "https://esm.sh/@acme/ui");
  const purls = ["pkg:npm/%40acme/ui@1.4.0", "pkg:npm/ms@2.1.3"];
  const unpinned = await sbomOf(lab);
  expect(purlsIn(unpinned)).toEqual(purls);
  expect(unpinned.components[0]).toMatchObject({ group: "@acme", name: "ui" });
  expect(edgesOf(unpinned)).toMatchObject({
    application: ["https://esm.sh/@acme/ui", purls[0]],
    [purls[0]]: [purls[1]],
    [purls[1]]: [],
  });

  await lab.ok("pin", [lab.path("app.mjs")]);
  const pinned = await sbomOf(lab, [], { reload: true });
  expect(purlsIn(pinned)).toEqual(purls);
  expect(pinned.serialNumber).not.toBe(unpinned.serialNumber);
  lab.isDown = true;
  expect(JSON.stringify(await sbomOf(lab))).toBe(JSON.stringify(pinned));
  await lab.ok("vendor");
  lab.remove(".extmod");
  lab.takeRequests();
  expect(JSON.stringify(await sbomOf(lab))).toBe(JSON.stringify(pinned));
  expect(lab.takeRequests()).toEqual([]);
});

test("jsDelivr's banner gives a range its version, and with no sign of one there is a warning", async () => {
  const built = (source) =>
    `/**\n * Bundled by jsDelivr using Rollup.\n * Original file: ${source}\n */\nexport {};`;
  const routes = {
    "https://cdn.jsdelivr.net/npm/ms@2/+esm": built("/npm/ms@2.1.3/index.js"),
    "https://cdn.jsdelivr.net/npm/dayjs/+esm": built("/npm/other@9.9.9/index.js"),
  };
  const lab = cdnLab(routes, ...Object.keys(routes));
  expect(purlsIn(await sbomOf(lab))).toEqual(["pkg:npm/dayjs", "pkg:npm/ms@2.1.3"]);
  expect(lab.messages).toEqual([expect.stringContaining("pkg:npm/dayjs has no exact version")]);
});

test("a CDN's URL that the policy sends to a fork is not that package", async () => {
  const lab = labFor(
    { "/fork.js": BODY },
    { resources: { "https://esm.sh/ms@2.1.3": { redirect: `${O}/fork.js` } } },
    { "app.mjs": importing("https://esm.sh/ms@2.1.3") },
  );
  const sbom = await sbomOf(lab);
  expect([namesIn(sbom), purlsIn(sbom)]).toEqual([[`${O}/fork.js`], []]);
});

test("the order of imports changes nothing, no secret is printed, and odd URLs pass the schema", async () => {
  const urls = [
    "/a.js?token=hunter1",
    "/a.js?token=hunter2",
    "/old.js?api_key=hunter3",
    "/b@^1|2[x].js?q={%}",
  ];
  const routes = {
    "/a.js": ({ url }) => `export default ${url.at(-1)};`,
    "/old.js": redirect("/c.js?X-Amz-Signature=hunter4"),
    "*": BODY,
  };
  const texts = [];
  for (const order of [urls, urls.toReversed()]) {
    const sbom = await sbomOf(labFor(routes, {}, { "app.mjs": importing(...order.map((url) => O + url)) }));
    expect(sbom.components).toHaveLength(4);
    texts.push(JSON.stringify(sbom));
  }
  expect(texts[0]).toBe(texts[1]);
  expect(texts[0]).not.toContain("hunter");
  // The library's validator takes any text as an iri-reference.
  expect(texts[0]).toContain(`"url":"${O}/b@%5E1%7C2%5Bx%5D.js?q=%7B%25%7D"`);
});

test.for([
  ["a denied import", 'import "https://denied.example.com/a.js";', "NOT_ALLOWED"],
  ["a missing import", 'import "./absent.js";', "HTTP_STATUS"],
  ["a lazy import whose origin fails", 'import("./down.js");', "HTTP_STATUS"],
  ["a lazy import that is not what is pinned", 'import("./pinned.js");', "INTEGRITY_MISMATCH"],
])("%s gives no SBOM", async ([, code, expected]) => {
  const lab = labFor(
    { "/a.js": code, "/down.js": { status: 503 }, "/pinned.js": BODY },
    { resources: { [`${O}/pinned.js`]: { integrity: sri("other") } } },
    { "app.mjs": importing(`${O}/a.js`) },
  );
  expect(await lab.command("sbom", [lab.path("app.mjs")])).toEqual({
    passed: false,
    output: [],
    problem: expect.stringContaining("No SBOM is printed"),
  });
  expect(lab.messages).toEqual([expect.stringContaining(expected)]);
});

test.for([
  ['import("https://denied.example.com/a.js");', "", "NOT_ALLOWED"],
  ["import(globalThis.name);", "", "a.js: A computed import()"],
  ["", "import(process.argv[2]);", "app.mjs:1: A computed import()"],
])("%s%s marks the SBOM as incomplete", async ([remote, local, warning]) => {
  const lab = labFor({ "/a.js": `${BODY}${remote}` }, {}, { "app.mjs": importing(`${O}/a.js`) + local });
  expect((await sbomOf(lab)).compositions).toEqual([
    { aggregate: "incomplete", assemblies: ["application"] },
  ]);
  expect(lab.messages).toEqual([expect.stringContaining(warning), expect.stringContaining("incomplete")]);
});

test("offline, a live module comes from the store with a warning, or there is no SBOM", async () => {
  const lab = labFor({ "/a.js": live(BODY, "max-age=0") }, {}, { "app.mjs": importing(`${O}/a.js`) });
  expect(await lab.command("sbom", [], {}, { cachedOnly: true })).toMatchObject({
    passed: false,
    output: [],
  });
  await lab.ok("fetch", [lab.path("app.mjs")]);
  lab.isDown = true;
  expect(namesIn(await sbomOf(lab))).toEqual([`${O}/a.js`]);
  expect(lab.messages.at(-1)).toContain("lists the stored version");
});

test("pins that are out of reach are listed by the policy alone, with the same references and edges", async () => {
  const [entry, build] = ["https://esm.sh/ms@2.1.3", "https://esm.sh/ms@2.1.3/node/ms.mjs"];
  const lab = createLab(
    {},
    { [entry]: 'export * from "/ms@2.1.3/node/ms.mjs";', [build]: BODY },
    { "app.mjs": importing(entry) },
  );
  await lab.ok("pin", [entry]);
  const read = await sbomOf(lab);
  lab.remove(".extmod");
  lab.isDown = true;
  for (const entries of [[], ["app.mjs"]])
    expect((await sbomOf(lab, entries)).dependencies).toEqual(read.dependencies);
  expect(lab.messages.at(-1)).toContain("lists them by the policy");

  lab.editPolicy((policy) => {
    policy.signers = SIGNERS;
    policy.policy.resources[build].signers = ["me"];
  });
  const sbom = await sbomOf(lab, [], { cachedOnly: true });
  expect(purlsIn(sbom)).toEqual(["pkg:npm/ms@2.1.3"]);
  expect(allIn(sbom).at(-1).hashes).toEqual([
    { alg: "SHA-384", content: createHash("sha384").update(BODY).digest("hex") },
  ]);
  expect(propertiesOf(sbom, build)).toEqual(["content=pinned", "demanded-signer=me", "unread=true"]);

  for (const unknown of [{ integrity: true }, { integrity: sri(BODY), dependencies: true }]) {
    lab.editPolicy(({ policy }) => Object.assign(policy.resources, { [build]: unknown }));
    expect(await lab.command("sbom", [lab.path("app.mjs")])).toMatchObject({ passed: false, output: [] });
  }
});
