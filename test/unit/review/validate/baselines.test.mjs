import { expect, test } from "vitest";
import { baselineWith, OPEN } from "../../../helpers/folder.mjs";
import { BODY, createLab, O, SIGNERS } from "../../../helpers/lab.mjs";
import { sri } from "../../../helpers/origin.mjs";
import { keyPair } from "../../../helpers/signing.mjs";

const [A, OLD] = [`${O}/a.mjs`, `${O}/old/b.mjs`];
const ROUTES = { "/a.mjs": 'import "node:os";', "/old/b.mjs": 'import "./c.mjs";', "/old/c.mjs": BODY };
const failures = (findings) => findings.filter(({ level }) => level !== "note");

/** A strict service that pins, prelinks, signs and vendors both modules, and imports only `A`. */
async function service() {
  const scopes = { [O]: { integrity: false, signers: ["me"], bundle: "pins.json" } };
  const files = { "app.mjs": `import "${A}";`, "company.json": baselineWith() };
  const lab = createLab({ strict: true, signers: SIGNERS, scopes, baseline: "company.json" }, ROUTES, files);
  await lab.ok("pin", [A, OLD]);
  await lab.ok("prelink", [OLD]);
  await lab.signPins();
  await lab.ok("vendor");
  expect(failures(await lab.validate())).toEqual([]);
  return lab;
}

test.for([{ url: `${O}/old/` }, { integrity: sri(BODY, "sha256") }])(
  "the revocation %j fails only a service that imports the module",
  async (item) => {
    const lab = await service();
    lab.write("company.json", baselineWith({ revoked: [item] }));
    const ways = [{}, { entries: ["app.mjs"] }, { online: true }];
    for (const options of ways) expect(failures(await lab.validate(options))).toEqual([]);
    expect((await lab.validate())[0]).toMatchObject({ level: "note", id: "REVOKED" });
    lab.write("app.mjs", `import "${OLD}";`);
    for (const options of ways)
      expect(failures(await lab.validate(options))).toMatchObject([
        { id: "REVOKED", file: lab.path("app.mjs") },
      ]);
  },
);

test("a revoked pin can be updated, and pruned", async () => {
  const lab = createLab({}, { ...ROUTES }, { "app.mjs": `import "${A}";` });
  await lab.ok("pin", [A, OLD]);
  await lab.ok("revoke", [sri(ROUTES["/a.mjs"])]);
  await lab.ok("revoke", [`${O}/old/`]);
  await lab.ok("prune", [lab.path("app.mjs")]);
  lab.routes["/a.mjs"] = "export const fixed = true;";
  await lab.ok("update", [A], { yes: true });
  expect([Object.keys(lab.policy.policy.resources), await lab.codeOf(A)]).toEqual([[A], undefined]);
});

test("a pin that replaces the required signer or grants a denied built-in is invalid, with nothing in the store", async () => {
  const lab = await service();
  for (const folder of [".extmod", "vendor"]) lab.remove(folder);
  lab.editPolicy((policy) => {
    delete policy.vendor;
    delete policy.policy.resources[OLD].prelinked;
  });
  lab.write("company.json", baselineWith({ denyDependencies: ["node:os"] }));
  const named = expect.stringContaining(lab.path("company.json"));
  expect(failures(await lab.validate())).toMatchObject([{ id: "DEPENDENCY_DENIED", message: named }]);

  const signers = { security: { publicKey: keyPair().publicKey } };
  lab.write(
    "company.json",
    baselineWith({ signers, scopes: { [O]: { ...OPEN, signers: ["security"], bundle: "pins.json" } } }),
  );
  lab.editPolicy((policy) => Object.assign(policy, { strict: false }));
  expect(failures(await lab.validate())[0]).toMatchObject({ id: "SIGNER_UNTRUSTED", message: named });
});

test("ls and explain say which file decided", async () => {
  const lab = await service();
  const scopes = { [O]: OPEN, [`${O}/old/`]: { deny: true } };
  lab.write(
    "company.json",
    baselineWith({ scopes, revoked: [{ integrity: sri(ROUTES["/a.mjs"]), reason: "INC-204" }] }),
  );
  const name = lab.path("company.json");
  const listed = (await lab.ok("ls")).join("\n");
  for (const text of [`REVOKED by ${name}`, `DENIED by ${name}`, `The baseline ${name} (sha384-`, "INC-204"])
    expect(listed).toContain(text);
  expect(JSON.parse(await lab.ok("ls", [], { json: true })).baselines).toMatchObject([
    { name, policy: { scopes } },
  ]);
  expect((await lab.ok("explain", [OLD])).join("\n")).toMatch(
    /The baseline .*company.json:\n.*\n.*old\/[\s\S]*decided by the baseline/,
  );
});
