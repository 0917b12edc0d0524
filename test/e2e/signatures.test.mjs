import { statSync } from "node:fs";
import { describe, expect, test } from "vitest";
import { IDENTITY, ISSUER, mockSigstore } from "../helpers/keyless.mjs";
import { live, redirect, sha256Hex, sri, startOrigin } from "../helpers/origin.mjs";
import { createProject, OPEN, projectFor } from "../helpers/project.mjs";
import { keyPair, messageBundle } from "../helpers/signing.mjs";

const BODY = "export const ok = true;";
const STRICT = { flags: ["--strict"] };
const keys = keyPair();
const signed = (path, body, by = keys) => ({
  [path]: live(body),
  [`${path}.sigstore.json`]: JSON.stringify(messageBundle(body, by)),
});
const trusting = (origin, rest = {}) =>
  createProject(
    {
      signers: { me: { publicKey: "me.pub" } },
      scopes: { [origin.url]: { ...OPEN, signers: ["me"] } },
      ...rest,
    },
    { "me.pub": keys.publicKey },
  );

describe("strict mode", () => {
  async function signedPins() {
    const origin = await startOrigin({
      "/latest": redirect("/a.mjs"),
      "/a.mjs": "import 'node:os'; export { ok } from './b.mjs';",
      "/b.mjs": BODY,
    });
    const project = createProject();
    await project.ok(
      "keygen me",
      "policy add-signer me --key me.pub",
      `policy add-scope ${origin.url}/ --signer me --bundle pins.sigstore.json`,
    );
    expect(await project.ok(`policy pin ${origin.url}/latest`)).toContain("extmod sign --pins");
    await project.ok("sign --pins --key me.key --out pins.sigstore.json");
    return { origin, project, url: `${origin.url}/latest` };
  }

  test("a CDN that signs nothing works with signed pins, offline too", async () => {
    const { origin, project, url } = await signedPins();
    await origin.stop();
    expect(await project.import(url, STRICT)).toEqual({ ok: true });
    expect(project.stderr).toBe("");
    expect(project.records.filter(({ kind }) => kind === "module")).toMatchObject(
      Array(2).fill({ signer: "me", strict: true, pinned: true }),
    );
  });

  test("a pin that is changed after signing is refused at the next start", async () => {
    const { origin, project, url } = await signedPins();
    await project.import(url, STRICT);
    origin.routes["/b.mjs"] = "export const ok = 'evil';";
    project.editPolicy(({ policy }) =>
      Object.assign(policy.resources[`${origin.url}/b.mjs`], { integrity: sri(origin.routes["/b.mjs"]) }),
    );
    expect(await project.codeOf(url, STRICT)).toBe("SIGNATURE_INVALID");
    project.remove("pins.sigstore.json");
    expect(await project.codeOf(url, STRICT)).toBe("UNSIGNED");
  });

  test("a missing pin is reported before a missing signature, and neither needs a request", async () => {
    const origin = await startOrigin({ "*": BODY });
    const project = projectFor(
      origin,
      {},
      { resources: { [`${origin.url}/pinned.mjs`]: { integrity: sri(BODY) } } },
    );
    expect(await project.codeOf(`${origin.url}/live.mjs`, STRICT)).toBe("UNPINNED");
    expect(await project.codeOf(`${origin.url}/pinned.mjs`, STRICT)).toBe("UNSIGNED");
    expect(origin.requests).toEqual([]);
    await project.import(`${origin.url}/live.mjs`);
    await project.import(`${origin.url}/pinned.mjs`);
    expect(project.records.slice(2).map(({ wouldDeny }) => wouldDeny)).toEqual(["UNPINNED", "UNSIGNED"]);
  });

  test("no flag or variable turns off a policy's strict, and --allow-import waives nothing", async () => {
    const origin = await startOrigin({ "*": BODY });
    const project = projectFor(origin, {}, { strict: true });
    const options = { flags: ["--strict=0", "--allow-import", origin.url], env: { EXTMOD_STRICT: "0" } };
    expect(await project.codeOf(`${origin.url}/a.mjs`, options)).toBe("UNPINNED");
  });

  test("built-ins must be listed, and a lock mismatch is refused", async () => {
    const body = `import "node:os"; ${BODY}`;
    const origin = await startOrigin(signed("/a.mjs", body));
    const url = `${origin.url}/a.mjs`;
    const project = trusting(origin, { resources: { [url]: { integrity: sri(body) } } });
    expect(await project.codeOf(url, STRICT)).toBe("DEPENDENCY_DENIED");
    project.editPolicy(({ policy }) => Object.assign(policy.resources[url], { dependencies: { os: true } }));
    expect(await project.import(url, STRICT)).toEqual({ ok: true });
    project.write("deno.lock", { version: "5", remote: { [url]: "0".repeat(64) } });
    expect(await project.codeOf(url, { flags: ["--strict", "--lock"] })).toBe("LOCK_MISMATCH");
  });

  test("a keyless module loads end to end, starts offline, and only for its identity", async () => {
    const sigstore = await mockSigstore();
    const origin = await startOrigin({
      "/a.mjs": BODY,
      "/a.mjs.sigstore.json": JSON.stringify(await sigstore.signKeyless(BODY)),
    });
    const project = createProject({}, { "root.json": sigstore.trustedRoot });
    const trust = (identity) =>
      `policy add-signer ci --identity ${identity} --issuer ${ISSUER} --trusted-root root.json -f`;
    await project.ok(
      trust(IDENTITY.replace("1.2.0", "*")),
      `policy add-scope ${origin.url} --signer ci`,
      `policy pin ${origin.url}/a.mjs`,
    );
    expect(await project.import(`${origin.url}/a.mjs`, STRICT)).toEqual({ ok: true });
    const requests = origin.requests.length;
    expect(await project.import(`${origin.url}/a.mjs`, STRICT)).toEqual({ ok: true });
    expect(origin.requests).toHaveLength(requests);
    await project.ok(trust(IDENTITY.replace("acme", "other")));
    expect(await project.codeOf(`${origin.url}/a.mjs`, STRICT)).toBe("SIGNER_UNTRUSTED");
  });
});

describe("signed live updates", () => {
  test("each version needs its own signature", async () => {
    const origin = await startOrigin(signed("/a.mjs", "export default 1;"));
    const project = trusting(origin);
    const session = project.session();
    const outcomeWith = async (routes) => {
      Object.assign(origin.routes, routes);
      const module = await session.load(`${origin.url}/a.mjs`);
      return module.default ?? module.error.code;
    };
    expect(await outcomeWith({})).toBe(1);
    expect(await outcomeWith({ "/a.mjs": live("export default 2;") })).toBe("SIGNATURE_INVALID");
    expect(await outcomeWith(signed("/a.mjs", "export default 2;", keyPair()))).toBe("SIGNER_UNTRUSTED");
    expect(await outcomeWith({ "/a.mjs.sigstore.json": { status: 404 } })).toBe("UNSIGNED");
    expect(await outcomeWith({ "/a.mjs.sigstore.json": "<html>" })).toBe("SIGNATURE_INVALID");
    expect(await outcomeWith(signed("/a.mjs", "export default 2;"))).toBe(2);
    await origin.stop();
    expect(await project.import(`${origin.url}/a.mjs`)).toEqual({ default: 2 });
    project.write("me.pub", keyPair().publicKey);
    expect(await project.codeOf(`${origin.url}/a.mjs`, { flags: ["--cached-only"] })).toBe(
      "SIGNER_UNTRUSTED",
    );
  });

  test("a redirect out of a signed scope does not shed the signature", async () => {
    const open = await startOrigin({ "/a.mjs": BODY });
    const origin = await startOrigin({ "/a.mjs": redirect(`${open.url}/a.mjs`) });
    const project = trusting(origin);
    project.editPolicy(({ policy }) => Object.assign(policy.scopes, { [open.url]: OPEN }));
    expect(await project.codeOf(`${origin.url}/a.mjs`)).toBe("UNSIGNED");
  });

  test("a redirect does not lead a signed module's imports to where they need no signature", async () => {
    const open = await startOrigin({ ...signed("/a.mjs", "export { ok } from './b.mjs';"), "/b.mjs": BODY });
    const origin = await startOrigin({ "/a.mjs": redirect(`${open.url}/a.mjs`) });
    const project = trusting(origin);
    project.editPolicy(({ policy }) => Object.assign(policy.scopes, { [open.url]: OPEN }));
    expect((await project.import(`${origin.url}/a.mjs`)).error).toMatchObject({
      code: "DEPENDENCY_DENIED",
      url: `${open.url}/b.mjs`,
    });
  });

  test("a tree's bundle binds each URL, so two signed files cannot be swapped", async () => {
    const files = { "a.mjs": "export default 'a';", "deep/é b.mjs": "export default 'b';" };
    const origin = await startOrigin({
      "/ui/a.mjs": files["a.mjs"],
      "/ui/deep/%C3%A9%20b.mjs": files["deep/é b.mjs"],
    });
    const project = createProject(
      {},
      Object.fromEntries(Object.entries(files).map(([name, text]) => [`site/${name}`, text])),
    );
    await project.ok(
      "keygen me",
      "policy add-signer me --key me.pub",
      `sign site --base-url ${origin.url}/ui --key me.key --out tree.json`,
      `policy add-scope ${origin.url}/ui/ --signer me --bundle ${origin.url}/ui/tree.json`,
    );
    origin.routes["/ui/tree.json"] = project.read("tree.json");
    expect(await project.import(`${origin.url}/ui/deep/é b.mjs`)).toEqual({ default: "b" });
    for (const swapped of [files["deep/é b.mjs"], redirect("/ui/deep/%C3%A9%20b.mjs")]) {
      origin.routes["/ui/a.mjs"] = swapped;
      expect(await project.codeOf(`${origin.url}/ui/a.mjs`)).toBe("SIGNATURE_INVALID");
    }
    origin.routes["/ui/unlisted.mjs"] = files["a.mjs"];
    expect(await project.codeOf(`${origin.url}/ui/unlisted.mjs`)).toBe("UNSIGNED");
  });

  test("a malformed key denies with a message that names the file", async () => {
    const origin = await startOrigin(signed("/a.mjs", BODY));
    const project = trusting(origin);
    project.write("me.pub", "damaged");
    expect((await project.import(`${origin.url}/a.mjs`)).error).toMatchObject({
      code: "SIGNER_UNTRUSTED",
      reason: expect.stringContaining("me.pub is not a public key"),
    });
  });
});

describe("keys", () => {
  test("keygen keeps the private key to its owner, and never overwrites", async ({ skip }) => {
    skip(process.platform === "win32", "the keygen test needs file modes");
    const project = createProject(null, { "other.pub": "mine" });
    await project.ok("keygen me");
    expect(statSync(project.path("me.key")).mode & 0o777).toBe(0o600);
    const before = project.read("me.key");
    for (const name of ["me", "other"]) expect((await project.extmod(`keygen ${name}`)).status).toBe(1);
    expect([project.read("me.key"), project.read("other.pub"), project.has("other.key")]).toEqual([
      before,
      "mine",
      false,
    ]);
  });

  test("a passphrase encrypts the key, and signing needs it", async () => {
    const project = createProject(null, { "a.mjs": BODY });
    const withPassphrase = (command, passphrase) =>
      project.extmod(command, { env: { EXTMOD_KEY_PASSPHRASE: passphrase } });
    await withPassphrase("keygen me --passphrase", "open sesame");
    expect(project.read("me.key")).toContain("ENCRYPTED");
    for (const wrong of ["", "wrong"])
      expect(await withPassphrase("sign a.mjs --key me.key", wrong)).toMatchObject({
        status: 1,
        stderr: expect.stringContaining("passphrase"),
      });
    expect((await withPassphrase("sign a.mjs --key me.key", "open sesame")).status).toBe(0);
    await project.ok("verify a.mjs --bundle a.mjs.sigstore.json --key me.pub");
  });

  test("sign never writes over a file that is not a bundle", async () => {
    const project = createProject(null, { "a.mjs": BODY, "me.key": keys.privateKey });
    expect((await project.extmod("sign a.mjs --key me.key --out me.key")).status).toBe(1);
    expect(project.read("me.key")).toBe(keys.privateKey);
  });
});

test("verify takes URLs, of any type of file, with no policy", async () => {
  const keys = keyPair();
  const origin = await startOrigin({
    "/a.tgz": { body: Buffer.from([0x1f, 0x8b, 1]), headers: { "content-type": "application/gzip" } },
  });
  origin.routes["/a.tgz.sigstore.json"] = JSON.stringify(messageBundle(origin.routes["/a.tgz"].body, keys));
  const project = createProject(null, { "key.pub": keys.publicKey });
  expect(JSON.parse(await project.ok(`verify ${origin.url}/a.tgz --key key.pub --json`))).toMatchObject({
    verified: true,
  });
  await project.ok(
    `verify sha256:${sha256Hex(origin.routes["/a.tgz"].body)} --bundle ${origin.url}/a.tgz.sigstore.json --key key.pub`,
  );
  origin.routes["/a.tgz"].body = "changed";
  expect((await project.extmod(`verify ${origin.url}/a.tgz --key key.pub`)).status).toBe(1);
  expect(project.has(".extmod")).toBe(false);
});
