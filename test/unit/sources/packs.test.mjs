import { expect, test } from "vitest";
import { bareEntry } from "../../../src/common/cache-entry.ts";
import { labFor, O } from "../../helpers/lab.mjs";
import { redirect, sri, typed } from "../../helpers/origin.mjs";

const A = `${O}/a.mjs`;

async function packed(leaves = 9, rest = {}) {
  const entry = Array.from({ length: leaves }, (_, index) => `import "./${index}.mjs";`).join("");
  const lab = labFor({
    "/latest": redirect("/a.mjs"),
    "/a.mjs": entry,
    "*": ({ url }) => `export default "${url}";`,
    ...rest,
  });
  await lab.ok("pin", [A]);
  const forge = (change) => {
    const pack = lab.store.readPack(sri(entry), 1e6);
    change(pack, pack.get(sri(entry)));
    lab.store.writePack(sri(entry), pack);
  };
  return { lab, entry, forge };
}

test("a start that opens many pinned modules writes a pack, which then does without their files", async () => {
  for (const [leaves, packs] of [
    [6, 0],
    [7, 1],
  ]) {
    const { lab } = await packed(leaves);
    lab.remove(".extmod/store/packs");
    await lab.import(A);
    expect(lab.files(".extmod/store/packs")).toHaveLength(packs);
    lab.remove(".extmod/store/blobs");
    expect(await lab.codeOf(A, { cachedOnly: true })).toBe(packs ? undefined : "NOT_CACHED");
  }
});

test("a small graph's pack lists its imports, and has none of its bytes", async () => {
  const { lab, entry } = await packed(1);
  expect(
    [...lab.store.readPack(sri(entry), 1e6).values()].map(({ bytes, imports }) => [bytes.length, imports]),
  ).toEqual([
    [0, ["./0.mjs"]],
    [0, []],
  ]);
});

test("a pack holds only pinned JavaScript that its hints describe in full", async () => {
  const { lab, entry } = await packed(12, {
    "/0.mjs": 'import "./d.json" with { type: "json" };',
    "/d.json": "1",
    "/1.mjs": typed("text/typescript", "export type A = 1;"),
  });
  await lab.ok("unpin", [`${O}/2.mjs`]);
  lab.editPolicy(({ policy }) =>
    Object.assign(policy.resources[`${O}/3.mjs`], { integrity: sri('export default "/3.mjs";', "sha512") }),
  );
  lab.remove(".extmod/store/packs");
  await lab.import(A);
  expect(lab.store.readPack(sri(entry), 1e6).size).toBe(9);
});

test("a pack's bytes are hashed, and held to the size limit", async () => {
  const { lab, forge } = await packed();
  forge((pack) => Object.assign(pack.get(sri('export default "/1.mjs";')), { bytes: Buffer.from("forged") }));
  expect((await lab.import(A)).imports["./1.mjs"].code).toBe('export default "/1.mjs";');
  lab.editPolicy((policy) => Object.assign(policy, { limits: { moduleBytes: 100 } }));
  expect(await lab.codeOf(A)).toBe("LIMIT_EXCEEDED");
});

test("a hint neither denies, nor moves a pin, nor makes one module two", async () => {
  const { lab, entry, forge } = await packed();
  lab.editPolicy(({ policy }) => Object.assign(policy.resources[A].dependencies, { [`${O}/`]: true }));
  lab.store.writeEntry(A, { ...bareEntry(sri(entry)), hops: [`${O}/x/a.mjs`], lastingHops: 1 });
  forge((_, root) => root.imports.push("./planted.mjs"));
  expect((await lab.import(A)).base).toBe(A);
  forge((_, root) => root.imports.push("os"));
  expect(await lab.codeOf(A)).toBe(undefined);
  forge((_, root) => root.imports.splice(0, 11, "./3.mjs"));
  const program = lab.start();
  expect(await program.import(A)).toBe(await program.import(`${O}/latest`));
});

test.for(["assert", '"assert" '])(
  "a hint does not change the code of a module that says %s:",
  async (key) => {
    const body = `export default () => import("./d.json", { ${key}: { type: "json" } });`;
    const { lab, forge } = await packed(9, { "/0.mjs": body, "/d.json": "1" });
    forge((pack) => pack.set(sri(body), { bytes: Buffer.from(body), imports: [] }));
    expect((await lab.import(A)).imports["./0.mjs"].code).toMatch(/\{ with +: \{ type/);
  },
);

test("a command reads each module's own file, and not the pack", async () => {
  const { lab } = await packed();
  lab.remove(".extmod/store/blobs");
  expect([
    await lab.codeOf(A, { cachedOnly: true }),
    (await lab.command("fetch", [A], {}, { cachedOnly: true })).passed,
  ]).toEqual([undefined, false]);
});

test("a packed module may be as large as the limit, and no larger", async () => {
  const { lab, entry } = await packed();
  await lab.import(A);
  lab.remove(".extmod/store/blobs");
  const codeUnder = (moduleBytes) => {
    lab.editPolicy((policy) => Object.assign(policy, { limits: { moduleBytes } }));
    return lab.codeOf(A, { cachedOnly: true });
  };
  expect([await codeUnder(entry.length), await codeUnder(entry.length - 1)]).toEqual([
    undefined,
    "NOT_CACHED",
  ]);
});
