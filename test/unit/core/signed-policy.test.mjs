// A signature over the pins also covers the fields of the policy that change what runs.
import { expect, test } from "vitest";
import { createLab, KEYS, O, SIGNERS } from "../../helpers/lab.mjs";
import { redirect, sri } from "../../helpers/origin.mjs";
import { attestation } from "../../helpers/signing.mjs";

const [A, B, C, LATEST, TEXT, TYPED] = ["a.js", "b.js", "c.js", "latest", "notes.js", "typed.ts"].map(
  (name) => `${O}/${name}`,
);
const PLANTED = "data:text/javascript,globalThis.planted=1";
const ROUTES = {
  "/a.js": 'import "./b.js"; import "node:path"; export const where = import.meta.url;',
  "/b.js": "export const b = 1;",
  "/c.js": "export const c = 1;",
  "/latest": redirect("/b.js"),
  "/notes.js": "globalThis.planted = 1;",
  "/typed.ts": "export class T { field?: number }",
};

async function signedLab(change = () => {}) {
  const scopes = { [O]: { integrity: false, signers: ["me"], bundle: "pins.json" } };
  const lab = createLab({ strict: true, signers: SIGNERS, scopes, imports: { ui: A } }, ROUTES, {
    "app.mjs": `import "${TEXT}" with { type: "text" };`,
    "other.mjs": "",
  });
  await lab.ok("pin", [A, C, LATEST, TYPED, lab.path("app.mjs")]);
  lab.editPolicy(change);
  await lab.signPins();
  return lab;
}

const entry = (url, fields) => (document) => Object.assign(document.policy.resources[url], fields);
const imports = (map) => (document) => Object.assign(document.imports, map);
const notesOf = async (lab) =>
  (await lab.validate())
    .filter(({ id }) => id.includes("signature"))
    .map(({ level, id }) => `${level} ${id}`);

const CHANGES = [
  [
    "a dependency is replaced by code",
    A,
    entry(A, { dependencies: { "./b.js": PLANTED, "node:path": true } }),
  ],
  [
    "a dependency is replaced by another pin",
    A,
    entry(A, { dependencies: { "./b.js": C, "node:path": true } }),
  ],
  ["a built-in is replaced", A, entry(A, { dependencies: { "./b.js": true, "node:path": "node:os" } })],
  ["a built-in is added", B, entry(B, { dependencies: { "node:child_process": true } })],
  ["a pinned URL is mapped to code", A, imports({ [A]: PLANTED })],
  ["a pinned URL is mapped to another pin", A, imports({ [A]: C })],
  ["a name is mapped to another pin", "ui", imports({ ui: C })],
  [
    "an import scope is added",
    A,
    (document) => Object.assign(document, { importScopes: { [A]: { [B]: C } } }),
  ],
  [
    "the top of the import map is changed behind an empty scope",
    "ui",
    (document) => Object.assign(document, { imports: { ui: PLANTED }, importScopes: { "": { ui: A } } }),
  ],
  [
    "a local file's import is replaced",
    A,
    (document) => Object.assign(document.policy.scopes, { "./": { dependencies: { [A]: PLANTED } } }),
  ],
  [
    "a redirect gets compilerOptions",
    LATEST,
    entry(LATEST, { compilerOptions: { useDefineForClassFields: false } }),
  ],
  ["a base is changed", A, entry(A, { base: `${O}/elsewhere.js` })],
  ["data becomes a module", TEXT, entry(TEXT, { format: "module" })],
  ["data loses its format", TEXT, entry(TEXT, { format: undefined })],
  ["a charset is set", B, entry(B, { charset: "windows-1252" })],
  ["a redirect leads to another pin", LATEST, entry(LATEST, { redirect: C })],
  [
    "compilerOptions are set",
    TYPED,
    (document) => Object.assign(document, { compilerOptions: { useDefineForClassFields: false } }),
  ],
];

test.for(CHANGES)("when %s, the pins must be signed again", async ([, specifier, change]) => {
  const lab = await signedLab();
  lab.editPolicy(change);
  const { denial } = await lab.import(specifier, { parent: lab.urlOf("app.mjs") });
  expect(denial).toMatchObject({ code: "SIGNATURE_INVALID", hint: expect.stringContaining("sign --pins") });
  expect(await notesOf(lab)).toEqual(["note signature-outdated"]);
  await lab.signPins();
  expect([await lab.codeOf(specifier), await notesOf(lab)]).toEqual([undefined, []]);
});

test("isolation that was signed can be tightened, and cannot be loosened or removed", async () => {
  const lab = await signedLab(entry(B, { isolate: { globals: ["URL"] } }));
  const codeUnder = async (isolate) => {
    lab.editPolicy(entry(B, { isolate }));
    return (await lab.start().gate.call("link", { specifier: B, mode: "static" })).denial?.code;
  };
  expect(await codeUnder(true)).toBe(undefined);
  expect(await codeUnder({ globals: ["URL", "Date"] })).toBe("SIGNATURE_INVALID");
  expect(await codeUnder(undefined)).toBe("SIGNATURE_INVALID");
});

test("a replacement or a refusal that was signed cannot be taken out", async () => {
  for (const signed of [{ "./b.js": C }, { "./b.js": true, "node:fs/": true, "node:fs/promises": false }]) {
    const lab = await signedLab(entry(A, { dependencies: { ...signed, "node:path": true } }));
    expect(await lab.codeOf(A)).toBe(undefined);
    const allowed = Object.keys(signed).filter((key) => signed[key]);
    lab.editPolicy(
      entry(A, { dependencies: Object.fromEntries([...allowed, "node:path"].map((key) => [key, true])) }),
    );
    expect(await lab.codeOf(A)).toBe("SIGNATURE_INVALID");
  }
});

test("a signed replacement cannot be undone by a nearer key, nor a blocked name be freed", async () => {
  const lab = await signedLab(entry(A, { dependencies: { "./b.js": C, "node:path": true } }));
  lab.editPolicy(entry(A, { dependencies: { "./b.js": C, "./c.js": true, "node:path": true } }));
  expect(await lab.codeOf(A)).toBe("SIGNATURE_INVALID");
  const blocked = await signedLab(imports({ [C]: null }));
  blocked.editPolicy(imports({ [C]: undefined }));
  expect(await blocked.codeOf(C)).toBe("SIGNATURE_INVALID");
});

test.for([
  ["a low limit", (document) => Object.assign(document, { limits: { bundleBytes: 10 } }), "LIMIT_EXCEEDED"],
  [
    "an entry that makes the scope's URL ambiguous",
    ({ policy }) => Object.assign(policy.resources, { [`${O}//`]: { deny: true } }),
    "SIGNATURE_INVALID",
  ],
  ["a threshold", ({ policy }) => Object.assign(policy.scopes[O], { threshold: 2 }), "SIGNATURE_INVALID"],
])("%s does not hide the signature from a changed import map", async ([, change, code]) => {
  const lab = await signedLab();
  lab.editPolicy((document) => {
    imports({ [A]: PLANTED })(document);
    document.signers = { ...SIGNERS, other: SIGNERS.me };
    document.policy.scopes[O].signers = ["me", "other"];
    change(document);
  });
  expect(await lab.codeOf(A)).toBe(code);
});

test("a signed redirect that becomes a pin gets no rights that were not signed", async () => {
  const lab = await signedLab();
  const pin = { redirect: undefined, integrity: sri(ROUTES["/b.js"]), dependencies: { "./c.js": PLANTED } };
  lab.editPolicy(entry(LATEST, pin));
  lab.remove(".extmod/store");
  expect(await lab.codeOf(LATEST)).toBe("SIGNATURE_INVALID");
});

test("pins that differ only in a query are signed apart, and a query with no pin is a live module", async () => {
  const [one, two] = ["1", "2"].map((token) => `${O}/m.js?token=${token}`);
  const routes = { "/m.js?token=1": 'import "node:os";', "/m.js?token=2": 'import "node:fs";' };
  const resources = {
    [one]: { integrity: sri(routes["/m.js?token=1"]), dependencies: { "node:os": true } },
    [two]: { integrity: sri(routes["/m.js?token=2"]), dependencies: { "node:fs": true } },
    [B]: { integrity: sri(ROUTES["/b.js"]) },
  };
  const scopes = { [O]: { dependencies: true, signers: ["me"], bundle: "pins.json" } };
  const lab = createLab({ signers: SIGNERS, scopes, resources }, { ...ROUTES, ...routes });
  await lab.signPins();
  for (const url of [one, two, `${B}?v=1`]) expect(await lab.codeOf(url), url).toBe(undefined);
  lab.editPolicy(entry(two, { integrity: sri(ROUTES["/b.js"]) }));
  lab.routes["/m.js?token=2"] = ROUTES["/b.js"];
  expect(await lab.codeOf(two)).toBe("SIGNATURE_INVALID");
});

test("a pin with a secret cannot take the hash of another version", async () => {
  const [one, two] = [1, 2].map((version) => `${O}/m.js?v=${version}&token=x`);
  const resources = { [one]: { integrity: sri("1;") }, [two]: { integrity: sri("2;") } };
  const scopes = { [O]: { signers: ["me"], bundle: "pins.json" } };
  const lab = createLab({ signers: SIGNERS, scopes, resources }, { "/m.js": "1;" });
  await lab.signPins();
  expect(await lab.codeOf(one)).toBe(undefined);
  lab.editPolicy(entry(two, resources[one]));
  expect(await lab.codeOf(two)).toBe("SIGNATURE_INVALID");
});

test("an edit that only takes a right away, adds a pin, or writes out a default needs no new signature", async () => {
  const lab = await signedLab(entry(B, { dependencies: { os: true, path: true } }));
  lab.editPolicy((document) => {
    entry(B, { dependencies: { os: true }, format: "module", charset: "utf-8", base: B })(document);
    entry(C, { deny: true })(document);
    imports({ blocked: null })(document);
    document.policy.resources[`${O}/new.js`] = { integrity: sri("new") };
  });
  expect([await lab.codeOf("ui"), await notesOf(lab)]).toEqual([undefined, []]);
});

test("a name that is mapped to local code is held to the signed import map too", async () => {
  const lab = await signedLab(imports({ own: "./other.mjs" }));
  const codeOf = async (specifier) =>
    (await lab.start().gate.call("judgeLocal", { specifier, parent: lab.urlOf("app.mjs") })).denial?.code;
  expect(await codeOf("own")).toBe(undefined);
  lab.editPolicy(imports({ ui: "./other.mjs" }));
  expect(await codeOf("ui")).toBe("SIGNATURE_INVALID");
});

test("a prelinked graph is held to what was signed", async () => {
  const lab = await signedLab();
  await lab.ok("prelink", [A]);
  await lab.signPins();
  expect((await lab.import(A)).imports["extmod:unit"]).toBeDefined();
  lab.editPolicy(entry(B, { dependencies: { "node:child_process": true } }));
  expect(await lab.codeOf(A)).toBe("SIGNATURE_INVALID");
});

test("a signature of the hashes alone still verifies, and validate notes what it leaves out", async () => {
  const lab = await signedLab();
  const statement = JSON.parse(Buffer.from(JSON.parse(lab.read("pins.json")).dsseEnvelope.payload, "base64"));
  lab.write("pins.json", attestation(Buffer.from(JSON.stringify({ ...statement, predicate: {} })), KEYS));
  lab.editPolicy(imports({ other: C }));
  expect([await lab.codeOf("ui"), await notesOf(lab)]).toEqual([undefined, ["note pins-only-signature"]]);
});

test("no secret in the policy gets into the signature", async () => {
  const lab = await signedLab((document) => {
    imports({ private: `${C}?token=hunter2` })(document);
    entry(B, { base: `${B}?token=hunter2`, dependencies: { x: `${C}?token=hunter2` } })(document);
  });
  expect(
    Buffer.from(JSON.parse(lab.read("pins.json")).dsseEnvelope.payload, "base64").toString(),
  ).not.toContain("hunter2");
  expect(await lab.codeOf(B)).toBe(undefined);
});

test("a remote URL that is mapped away gets a record, from the app and from a remote module", async () => {
  const lab = await signedLab((document) => {
    imports({ [C]: PLANTED })(document);
    entry(A, { dependencies: { "./b.js": TYPED, "node:path": true } })(document);
  });
  const program = lab.start();
  for (const url of [C, A]) await program.import(url);
  expect(lab.records.filter(({ kind }) => kind === "redirect")).toMatchObject([
    { url: C, redirect: PLANTED, parent: lab.urlOf("app.mjs"), reason: "mapped by the policy" },
    { url: B, redirect: TYPED, parent: A, rule: A },
  ]);
});

test("a command whose edit outdates the signature says so", async () => {
  const lab = await signedLab();
  lab.write("map.json", { imports: { other: C } });
  lab.messages.length = 0;
  await lab.ok("import", [lab.path("map.json")]);
  expect(lab.messages.join()).toMatch(/sign the pins again.*"imports"|"imports".*sign --pins/i);
});
