// For a graph that `policy pin` pinned, the origin, the store, the spelling of a URL and the order of
// imports can make it fail, and can never make it differ.
import { readFileSync } from "node:fs";
import { expect, test } from "vitest";
import { bareEntry } from "../../src/common/cache-entry.ts";
import { decodePack, encodePack } from "../../src/store/pack.ts";
import { OPEN } from "../helpers/folder.mjs";
import { O, openLab } from "../helpers/lab.mjs";
import { sri } from "../helpers/origin.mjs";
import { randomFrom, SEED } from "../helpers/properties.mjs";
import { chooser, generateGraph, hostileRoutes, mirrorOf, pickType, respell } from "./graphs.mjs";

const GRAPHS = Number(process.env.TEST_GRAPHS ?? 20);
const CASES_EACH = 25;

const POLICIES = [
  { scopes: { [O]: OPEN } },
  { scopes: { [O]: OPEN, [`${O}/mirror/`]: { format: "typescript" } } },
  { scopes: { [O]: { integrity: false } } },
  { scopes: { [O]: { dependencies: { [`${O}/`]: true, os: true } } } },
  {
    strict: true,
    signers: { me: { publicKey: "me.pub" } },
    scopes: { [O]: { ...OPEN, signers: ["me"], bundle: "pins.json" } },
  },
];

/** All that Node would be given for one import, and what each module may import later. */
async function describeImport(program, root) {
  const reached = new Set([root]);
  const described = [];
  for (const { url, base, format, code, syntaxError, imports, denial } of reached) {
    if (denial) return { denial };
    if (url === undefined) continue;
    const mayUseOs = (await program.codeOf("node:os", { parent: url })) === undefined;
    const leads = Object.entries(imports).map(([specifier, module]) => [
      specifier,
      module.url ?? module.local,
    ]);
    described.push({ url, base, format, code, syntaxError, leads, mayUseOs });
    for (const module of Object.values(imports)) reached.add(module);
  }
  return { described };
}

async function runProgram(lab, imports, options) {
  const program = lab.start({ auditDir: lab.path("audit"), ...options });
  const results = new Map();
  for (const { module, url } of imports) {
    const loaded = await program.import(url, { type: module.isJson ? "json" : undefined, mode: "static" });
    results.set(module, { loaded, ...(await describeImport(program, loaded)) });
  }
  return results;
}

/** The generator knows what each import must give, with no help from the gate. */
function expectAsGenerated(loaded, module, seen = new Set()) {
  if (seen.has(module)) return;
  seen.add(module);
  expect(loaded.code).toContain(module.name);
  expect(loaded.format).toBe(module.isJson ? "json" : "module");
  if (!module.isJson) expect(loaded.code.includes("f<a>(b)")).toBe(!module.extra?.includes(": number"));
  if (module.encoding) expect(loaded.code).toContain('"é"');
  for (const [specifier, target] of Object.entries(module.imports))
    expectAsGenerated(loaded.imports[specifier], target, seen);
}

function damage(lab, file, bytes, choose) {
  if (!file.includes("/packs/") || choose.chance(0.3))
    return choose.one([
      undefined,
      bytes.subarray(0, choose.below(bytes.length)),
      Buffer.concat([bytes, Buffer.from("\n")]),
    ]);
  const pack = decodePack(bytes);
  const all = ["./planted.mjs", ...[...pack.values()].flatMap(({ imports }) => imports)];
  for (const packed of pack.values()) {
    if (choose.chance(0.3))
      packed.imports = [
        ...packed.imports.filter(() => choose.chance(0.5)),
        ...(choose.chance(0.5) ? [choose.one(all)] : []),
      ];
    if (choose.chance(0.1)) packed.bytes = Buffer.from(`// ${lab.folder}`);
  }
  return encodePack(pack);
}

/** Lays out the store and the vendor folder, each file of them whole or not, and adds well-formed lies. */
function layFiles(lab, saved, { modules, routes }, choose) {
  const isCold = choose.chance(0.4);
  const share = choose.one([0, 0.2, 0.5]);
  lab.remove(".extmod");
  for (const [file, bytes] of saved) {
    if (isCold && file.startsWith(".extmod")) continue;
    const laid = choose.chance(file.includes("/packs/") ? 0.7 : share)
      ? damage(lab, file, bytes, choose)
      : bytes;
    if (laid) lab.write(file, laid);
    else lab.remove(file);
  }
  for (const { path, specifier } of isCold ? [] : modules.filter(() => choose.chance(share))) {
    const hops = choose.one([[], [O + mirrorOf(path, choose)], [O + choose.one(modules).path]]);
    const entry = { ...bareEntry(sri(routes[path].body)), hops, lastingHops: choose.below(hops.length + 1) };
    lab.store.writeEntry(O + choose.one([path, specifier]), {
      ...entry,
      headers: { "content-type": pickType(choose) },
    });
  }
  return isCold;
}

/** As Node 24 would have written the policy, or as both kinds of Node would have. */
function respellPolicy(document, { one }) {
  const style = one(["plain", "escaped", "both"]);
  const resources = Object.entries(document.policy.resources).flatMap(([key, entry]) => {
    const keys = { plain: [key], escaped: [key.replace("^", "%5E")], both: [key.replace("^", "%5E"), key] }[
      style
    ];
    return keys.map((spelled) => [spelled, entry]);
  });
  return { ...document, policy: { ...document.policy, resources: Object.fromEntries(resources) } };
}

const programText = (imports) =>
  imports
    .map(
      ({ module, url }) => `import ${JSON.stringify(url)}${module.isJson ? ' with { type: "json" }' : ""};`,
    )
    .join("\n");

async function checkGraph(seed, count) {
  const choose = chooser(randomFrom(seed));
  const graph = generateGraph(choose, choose.one([2, 3, 4, 5, 16]));
  const roots = [graph.modules[0], ...choose.shuffled(graph.modules.slice(1)).slice(0, 2)];
  const imports = roots.map((module) => ({ module, url: O + module.specifier }));
  const policy = choose.one(POLICIES);
  const lab = openLab(policy, graph.routes, { "app.mjs": programText(imports) });
  try {
    await lab.ok("pin", [lab.path("app.mjs")]);
    if (policy.strict) await lab.signPins();
    if (choose.chance(0.25)) await lab.ok("vendor");
    expect(
      (await lab.validate()).filter(({ url }) => !url?.endsWith("/missing.mjs")),
      `seed ${seed}`,
    ).toEqual([]);
    const document = lab.policy;
    const files = [
      ...lab.files(".extmod/store"),
      ...lab.files("vendor").filter((file) => !file.includes("/.")),
    ];
    const saved = files.map((file) => [file, readFileSync(lab.path(file))]);
    if (files.some((file) => file.includes("/packs/"))) count("graphs with a pack");
    const pinned = await runProgram(lab, imports, { cachedOnly: true });
    for (const [module, { loaded }] of pinned) expectAsGenerated(loaded, module);

    for (let index = 0; index < CASES_EACH; index++) {
      const where = `seed ${seed}, case ${index}`;
      const isCold = layFiles(lab, saved, graph, choose);
      lab.routes = hostileRoutes(graph, choose);
      lab.isDown = choose.chance(0.1);
      lab.write(".extmod.json", respellPolicy(document, choose));
      const varied = choose
        .shuffled(imports)
        .map(({ module, url }) => ({ module, url: respell(url, choose) }));
      // `validate --online` fetches everything afresh, as `--reload` does.
      const reload = isCold && choose.chance(0.6);
      const results = await runProgram(lab, varied, { reload });
      const denials = [...results.values()].map(({ denial }) => denial);
      for (const [module, { described }] of results)
        if (described) expect(described, where).toEqual(pinned.get(module).described);
      count(denials.find(Boolean)?.code ?? "the pinned result");
      if (!reload) continue;

      lab.remove(".extmod");
      lab.write("app.mjs", programText(varied));
      const findings = await lab.validate({ online: true, entries: ["app.mjs"] });
      // `validate` also reports a broken import() that this program never calls.
      const errors = findings.filter(
        ({ level, file, url }) =>
          level === "error" && file.endsWith("app.mjs") && !url.endsWith("/missing.mjs"),
      );
      const denial = denials.find(Boolean);
      if (denial)
        expect(
          errors.map(({ id }) => id),
          where,
        ).toContain(denial.code);
      else expect(errors, where).toEqual([]);
      count("validate --online agreed with run");
    }
  } finally {
    lab.close();
  }
}

test("a pinned graph gives the pinned result or a denial, and validate --online agrees with run", {
  timeout: GRAPHS * 6000,
}, async () => {
  const counts = {};
  const count = (outcome) => {
    counts[outcome] = (counts[outcome] ?? 0) + 1;
  };
  const seeds = randomFrom(SEED);
  for (let graph = 0; graph < GRAPHS; graph++) await checkGraph(1 + Math.floor(seeds() * 2e9), count);
  console.log(`${GRAPHS * CASES_EACH} cases of ${GRAPHS} graphs: ${JSON.stringify(counts)}`);
  // A gate that denied everything would pass the rest.
  expect(counts["the pinned result"]).toBeGreaterThan(GRAPHS * CASES_EACH * 0.5);
  expect(Object.keys(counts)).toEqual(
    expect.arrayContaining(["INTEGRITY_MISMATCH", "NETWORK", "graphs with a pack"]),
  );
});
