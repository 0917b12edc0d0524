import { expect, test } from "vitest";
import { labFor, O } from "../../helpers/lab.mjs";

const MISSING = 'import("./missing.mjs")';
const HANDS_ON = `export const load = () => ${MISSING};`;

/** Whether the denied import() of lib.mjs rejects, when the app has imported index.mjs. */
async function rejects(lib, index = 'export * from "./lib.mjs";') {
  const program = labFor({ "/index.mjs": index, "/lib.mjs": lib }).start();
  await program.import(`${O}/index.mjs`);
  if (index.includes("import(")) await program.import("./lib.mjs", { parent: `${O}/index.mjs` });
  expect(await program.codeOf("./missing.mjs", { parent: `${O}/lib.mjs` })).toBe("HTTP_STATUS");
  return program.last.mustReject;
}

test.for([
  [`try { await ${MISSING}; } catch {}`, true],
  [`export default await ${MISSING}.catch(() => 1);`, true],
  [`${HANDS_ON} load().then(null, () => 1);`, true],
  [`${HANDS_ON} Promise.allSettled([load()]);`, true],
  [`${HANDS_ON} try { await load(); } catch {}`, true],
  [`export const { value } = await ${MISSING};`, true],
  [`export const load = async () => (await ${MISSING}).value;`, true],
  [`// It knows nothing of EXTMOD_ERROR.\n${MISSING}.catch(() => 1);`, true],
  [`${HANDS_ON} /*${" ".repeat(2 ** 21)}*/`, true],
  [`try { (await ${MISSING}).__EXTMOD_ERROR; } catch {}`, false],
  [`${HANDS_ON} try { (await load())["__EXTMOD_ERROR"]; } catch {}`, false],
  [`export default await globalThis.attempt(() => ${MISSING});`, true],
  [`export async function load() { const m = await ${MISSING}; return m.value; }`, true],
  [`export async function load() { const m = await ${MISSING}; return m; }`, false],
  [`const m = await ${MISSING}; export { m as optional };`, false],
  [`${HANDS_ON} try { JSON.parse(""); } catch {}`, false],
  [HANDS_ON, false],
  [`export async function load() { return await ${MISSING}; } // try, catch`, false],
  [`export const optional = await ${MISSING};`, false],
  [`export default ${MISSING};`, false],
])(
  "a denied import() rejects, or is data, by what its module does with it (%#)",
  async ([code, expected]) => {
    expect(await rejects(code)).toBe(expected);
  },
);

test("a module that only hands the result on leaves it to its importers", async () => {
  const index = 'import { load } from "./lib.mjs"; export default await load().catch(() => 1);';
  expect(await rejects(HANDS_ON, index)).toBe(true);
  expect(await rejects(HANDS_ON, 'try { await (await import("./lib.mjs")).load(); } catch {}')).toBe(true);
  expect(await rejects(HANDS_ON, `${index} export const key = "__EXTMOD_ERROR";`)).toBe(false);
});

test.for([
  ['if (true) import v from "./missing.mjs";', true],
  ['import "./missing.mjs"; export { undeclared };', true],
  ['import "./missing.mjs"; /(/;', true],
  ['import "./middle.mjs"; let a, a;', true],
  ['import source from "./missing.mjs"; let a, a;', true],
  ['import "./middle.mjs"; await using a = null;', false],
  ['import source a from "./missing.mjs";', false],
  ['import a from "./missing.json" assert { type: "json" };', false],
])("%s has a syntax error that comes before the denial: %s", async ([code, expected]) => {
  const lab = labFor({ "/a.mjs": code, "/middle.mjs": 'import "./missing.mjs";' });
  const program = lab.start();
  await program.import(`${O}/a.mjs`);
  expect(program.last.syntaxError).toEqual(expected ? expect.stringContaining(`in ${O}/a.mjs`) : undefined);
  expect(lab.denials).toHaveLength(1);
});

test("a module that does not import it has no say", async () => {
  const lab = labFor({
    "/lib.mjs": HANDS_ON,
    "/other.mjs": 'import "./leaf.mjs"; globalThis.p?.catch(() => 1);',
    "/leaf.mjs": "",
  });
  const program = lab.start();
  for (const name of ["other", "lib"]) await program.import(`${O}/${name}.mjs`);
  await program.import("./missing.mjs", { parent: `${O}/lib.mjs` });
  expect(program.last.mustReject).toBe(false);
});
