// Every way to ask for a verdict gives the same one: a program, a prelinked graph, a build plugin, a component, a sandbox,
// `validate`, `explain`, `pin`, `wouldDeny`, `reportOnly`, the isolation review, a process whose policy is replaced, and
// `audit` with the listeners. A new feature belongs in projects.mjs.

import { expect, test } from "vitest";
import { runAsync } from "../../src/common/async/steps.ts";
import { whatForbidsOverrides } from "../../src/core/policy/source.ts";
import { Fetcher } from "../../src/fetcher/fetcher.ts";
import { Builds } from "../../src/plugins/builds.ts";
import { withPublishedBaselines } from "../../src/service/published-baselines.ts";
import { baselineWith } from "../helpers/folder.mjs";
import { O } from "../helpers/lab.mjs";
import { sha256Hex } from "../helpers/origin.mjs";
import { randomFrom, SEED } from "../helpers/properties.mjs";
import { keyPair } from "../helpers/signing.mjs";
import { chooser } from "./graphs.mjs";
import { generateProject } from "./projects.mjs";

const PROJECTS = 120 + Number(process.env.TEST_GRAPHS ?? 20);
const DEV = "https://127.0.0.1:3";
const OTHER_KEYS = keyPair();
const codeIn = (text) => /\b[A-Z]{4,}(?:_[A-Z]+)*(?=: )|NOT_ALLOWED/.exec(text)?.[0] ?? text;

/** Each path gives the `code` of its denial, or none. */
const PATHS = {
  async run({ lab, modules: [{ specifier }] }, options) {
    lab.remove(".extmod/audit");
    const { gate } = lab.start(options);
    await gate.call("takeEvents", "channel");
    const { denial } = await gate.call("link", { specifier, parent: lab.urlOf("app.mjs"), mode: "static" });
    gate.close();
    const { events } = await gate.call("takeEvents", "channel");
    expect(events.map(({ lines = "" }) => lines).join(""), "listeners get what the log has").toBe(
      lab
        .files(".extmod/audit")
        .map((file) => lab.read(file))
        .join(""),
    );
    const records = lab.records.filter(({ decision, kind }) => decision === "allow" && kind !== "baseline");
    const isUnseenOffline = options.reload || /the bundle https:/.test(denial?.reason);
    return {
      code: denial?.code,
      isUnseenOffline,
      records,
      loaded: records.filter(({ kind }) => kind === "module"),
    };
  },

  /** A process that has loaded the graph under the policy before the edits, and is then given this one. */
  async replaced({ lab, modules: [{ specifier }], unedited }, options) {
    const request = { specifier, parent: lab.urlOf("app.mjs"), mode: "static" };
    const edited = lab.read(".extmod.json");
    const lock = lab.has("deno.lock") && lab.read("deno.lock");
    lab.write(".extmod.json", unedited);
    const { gate } = lab.start({ ...options, strict: false });
    await gate.call("link", request);
    lab.write(".extmod.json", edited);
    // That import may have updated the lock file.
    if (lock) lab.write("deno.lock", lock);
    gate.replacePolicy((await withPublishedBaselines(lab.setup(options))).policy);
    return { code: (await gate.call("link", request)).denial?.code };
  },

  async sandbox({ lab, modules: [{ specifier }] }, options) {
    lab.remove(".extmod/audit");
    const { gate } = lab.start(options);
    const { denial } = await gate.call("link", { specifier, mode: "poll", isSandbox: true });
    gate.close();
    const loaded = lab.records.filter(({ decision, kind }) => decision === "allow" && kind === "module");
    return { code: denial?.code, loaded };
  },

  async validate({ lab }, { entry = "app.mjs", ...options }) {
    const findings = await lab.validate({ ...options, online: true, entries: [entry] });
    const own = findings.filter(({ file }) => file.endsWith(entry));
    const ofAsset = own.filter(({ url }) => url?.includes(".wasm"));
    const codes = own.filter((each) => each.level === "error" && !ofAsset.includes(each)).map(({ id }) => id);
    return { code: codes[0], codes, assetCodes: ofAsset.map(({ id }) => id) };
  },

  /** The first module's `fetch` of its WebAssembly, once the graph has loaded. */
  async fetch({ lab, modules: [{ specifier, asset }] }, options) {
    const program = lab.start(options);
    const { url: parent } = await program.import(specifier, { mode: "static" });
    const { denial, bytes } = await program.gate.call("asset", { url: asset.url, parent, isNamed: true });
    program.gate.close();
    return { code: denial?.code, bytes };
  },

  async explain({ lab, modules: [{ specifier }] }, { isNamed, ...options }) {
    const flags = { from: isNamed ? undefined : lab.path("app.mjs"), json: true };
    const [explained] = await lab.ok("explain", [specifier], flags, {
      ...options,
      strict: false,
      reload: false,
    });
    const { code, unchecked } = options.strict ? explained.strict : explained.normal;
    // With --reload, the origin may add a redirect that the store knows nothing of.
    return { code, isCertain: unchecked?.length === 0 && !options.reload };
  },

  async plugin({ lab, modules: [{ specifier }] }, options) {
    const openFetcher = (setup) => (job) => new Fetcher(setup).fill(job);
    const builds = Object.assign(new Builds(options, openFetcher), { root: lab.folder, purpose: "dev" });
    const question = { specifier, importer: lab.path("app.mjs"), platform: "server", form: {} };
    return runAsync(builds.current.resolve(question)).then(
      () => ({}),
      ({ message }) => ({ code: codeIn(message) }),
    );
  },

  /** The first module as a client module, and then as a component. What does not bundle has passed the gate. */
  async component({ lab, modules: [{ specifier }] }, options) {
    const { gate } = lab.start(options);
    const imported = await gate.call("link", { specifier, type: "client", mode: "dynamic" });
    const { denial } = await gate.call("component", { specifier, exportName: "default", mode: "poll" });
    gate.close();
    return {
      code: denial?.code === "COMPONENT_FAILED" ? undefined : denial?.code,
      asClient: imported.denial?.code,
    };
  },

  async pin({ lab }) {
    const before = lab.read(".extmod.json");
    lab.messages.length = 0;
    const { passed } = await lab.command("pin", [lab.path("app.mjs")]);
    lab.write(".extmod.json", before);
    return { code: passed ? undefined : codeIn(lab.messages.join()) };
  },
};

/** A run may update the lock file, and each path must start from the same one. */
async function ask(path, project, more) {
  const { lab, options } = project;
  const lock = lab.has("deno.lock") && lab.read("deno.lock");
  const answer = await PATHS[path](project, { ...options, ...more });
  if (lock) lab.write("deno.lock", lock);
  else lab.remove("deno.lock");
  return answer;
}

const summaryOf = ({ code, records }) =>
  JSON.stringify([
    code,
    records.map(({ url, kind, integrity, sha256, sha512, signatures, wouldDeny }) => [
      url,
      kind,
      integrity,
      sha256,
      sha512,
      signatures,
      wouldDeny,
    ]),
  ]);

/** Yields each way in which another path disagrees with `run`. */
async function* comparePaths(project, strict, run, count) {
  // Source maps need each module by itself, so no prelinked graph is used.
  const plain = await ask("run", project, { strict, sourceMaps: true });

  // A graph may break several rules, and which one is met first depends on what has been downloaded.
  const { codes, assetCodes } = await ask("validate", project, { strict });
  // Past a limit nothing more is looked at, so the list of rules is not whole.
  const isCause = (code) => [run.code, ...codes].includes(code) || codes.includes("LIMIT_EXCEEDED");
  const agrees = (code) => (run.code ? code !== undefined && isCause(code) : code === undefined);
  if (run.code ? !codes.includes(run.code) : codes.length > 0) yield "validate differs from run";
  if (run.code ? !agrees(plain.code) : summaryOf(plain) !== summaryOf(run))
    yield "a prelinked graph differs from its modules";

  const [{ asset, url }] = project.modules;
  if (asset && run.loaded.some((record) => record.url.startsWith(url))) {
    const { code, bytes } = await ask("fetch", project, { strict });
    if (code ? !assetCodes.includes(code) : assetCodes.some((id) => id !== "report-only"))
      yield "validate differs from a fetch";
    if (!code && !asset.code.equals(bytes ?? Buffer.of())) yield "a fetch goes around the gate";
    count(code ? "a fetch was denied" : "a fetch was answered");
  }

  const explained = await ask("explain", project, { strict });
  // With no bytes to hash, `explain` finds a wrong pin, or revoked content, by a signature that is lacking.
  const isWrongPin =
    ["SIGNATURE_INVALID", "UNSIGNED"].includes(explained.code) &&
    (codes.includes("INTEGRITY_MISMATCH") ||
      (codes.includes("REVOKED") && project.features.includes("revoke a hash")));
  // A run stops at a signature that fails. Offline, `explain` cannot see a hosted bundle, or the signed scope that
  // a server redirects a pin to, so it goes on and may meet another fault.
  const isPastSignature = ["SIGNATURE_INVALID", "UNSIGNED"].includes(run.code) && run.isUnseenOffline;
  if (explained.code && !agrees(explained.code) && !isWrongPin && !isPastSignature)
    yield "explain denies for another cause";
  if (explained.isCertain && run.code) yield "explain allows what is denied";
  if (explained.code || explained.isCertain) count("explain was certain");

  if (!agrees((await ask("replaced", project, { strict })).code)) yield "a replaced policy differs from run";

  if (!strict) {
    const component = await ask("component", project, { strict });
    // A browser gets less than a server does, and never more.
    if (Boolean(component.code) !== Boolean(component.asClient) || (run.code && !component.code))
      yield "a component differs from a client module, or from run";
    if (!component.code) count("a component was admitted");
  }

  // No build takes an isolated module, or CommonJS.
  const built = await ask("plugin", project, { strict });
  const isolates = run.loaded.some(({ isolated }) => isolated);
  if (project.features.includes("CommonJS")) {
    if (!built.code) yield "a plugin takes CommonJS";
    if (!run.code) count("CommonJS ran");
  } else if (built.code === "CAPABILITY_DENIED" ? !(isolates || run.code) : isolates || !agrees(built.code))
    yield "a plugin differs from run";
}

function* compareWouldDeny(normal, strict) {
  const foreseen = normal.records.flatMap(({ wouldDeny }) => wouldDeny ?? []);
  if (normal.code && !strict.code) yield "strict mode allows what is denied without it";
  if (!normal.code && (strict.code ? !foreseen.includes(strict.code) : foreseen.length > 0))
    yield "wouldDeny differs from a strict run";
}

/** What a report-only baseline lists is what the same baseline denies once it is enforced. */
async function* compareReportOnly(project, normal, count) {
  const { lab, rules, features } = project;
  if (normal.code || !features.includes("report only")) return;
  lab.write("enforced.json", baselineWith(rules));
  const { code } = await ask("run", project, { strict: false, baseline: [lab.path("enforced.json")] });
  const listed = normal.records.flatMap(({ violations = [] }) =>
    violations.map((violation) => violation.code),
  );
  if (code ? !listed.includes(code) : listed.length > 0) yield "reportOnly differs from an enforced baseline";
  if (code) count("a violation was only reported");
}

/** What the generator knows to be wrong, with no help from extmod. */
function* compareWithPolicy({ lab, modules }, { loaded, records }) {
  const { resources } = lab.policy.policy;
  const isServersRedirect = ({ reason }) => reason === "redirected by the server";
  if (
    records.filter(isServersRedirect).some(({ url, redirect }) => `${url} ${redirect}`.includes("/release/"))
  )
    yield "a lock file swaps a release's file";
  for (const { url, integrity, signer } of loaded) {
    const file = modules.find((module) => url.startsWith(module.url));
    const own = resources[file?.url] ?? {};
    const isReleased = file?.folder === "release";
    if (own.deny && (isReleased || !resources[url])) yield "a denied file runs";
    if (!isReleased) continue;
    if (own.integrity?.length && own.integrity !== integrity) yield "a release's file runs past its own pin";
    if (own.signers && !own.signers.includes(signer)) yield "a release's file runs past its own signers";
  }
}

/** The review reads only the policy, so it can be compared where that holds the whole graph. */
async function* compareIsolation({ lab }, { loaded }, count) {
  const { resources } = lab.policy.policy;
  if (!loaded.every(({ url }) => typeof resources[url]?.dependencies === "object")) return;
  const { isolated = [] } = JSON.parse(await lab.ok("ls", [], { json: true }));
  for (const { url, grants, sandbox } of loaded.filter((record) => record.isolated)) {
    const isListed = (row) =>
      row.key === url && JSON.stringify([row.grants, row.sandbox]) === JSON.stringify([grants, sandbox]);
    if (!isolated.some(isListed)) yield "the isolation review misses a compartment";
    count("the isolation review was compared");
  }
}

/** A graph loads by an import or by `sandbox()`, and never by both. */
async function* compareSandbox(project, normal, count) {
  const { modules, features } = project;
  if (normal.loaded.some(({ sandbox }) => sandbox)) yield "an import loads a sandboxed module";
  const run = await ask("sandbox", project, { strict: false });
  if (!run.code && !normal.code) yield "a graph loads both in a sandbox and outside";
  if (run.loaded.some(({ sandbox }) => !sandbox)) yield "sandbox() loads a module with no limits";
  if (!`${modules.map(({ folder }) => folder)} ${features}`.includes("sandbox")) return;
  count(run.code ? "a sandbox was denied" : "a sandbox was admitted");

  const { codes } = await ask("validate", project, { strict: false, entry: "host.mjs" });
  if (run.code ? !codes.includes(run.code) : codes.length > 0) yield "validate differs from sandbox()";
  if (!modules[0].specifier.startsWith("name")) {
    const explained = await ask("explain", project, { strict: false, isNamed: true });
    const loads = !run.code || !normal.code;
    if (loads ? explained.code : explained.isCertain) yield "explain of a named URL differs from sandbox()";
  }
  yield* compareIsolation(project, run, count);
}

/** `audit` is asked by the SHA-256 of the bytes in the store, which it does not get from any record. */
async function* compareAudit({ lab }, { loaded }, count) {
  const last = loaded.findLast(({ json }) => !json);
  const bytes = last && lab.store.readBlob(last.integrity, Number.POSITIVE_INFINITY)?.bytes;
  if (!bytes) return;
  const [answer] = await lab.ok("audit", [], { integrity: [sha256Hex(bytes)] });
  if (!answer.startsWith("This content ran in 1 run")) yield "audit does not find what ran";
  count("audit was asked");
}

/** A local file in the place of the first module loads where that does, and is denied where its URL is. */
async function* compareOverride(project, normal, count) {
  const { lab, modules, options } = project;
  const [{ url }] = modules;
  const { policy } = lab.setup(options);
  const isPlain = normal.records.every(({ kind }) => kind !== "redirect");
  if (whatForbidsOverrides({ ...policy, strict: false }) || !isPlain || !url.startsWith(O)) return;
  if (normal.code && !["NOT_ALLOWED", "REVOKED"].includes(normal.code)) return;
  if (normal.code && !lab.denials.every((denial) => denial.url === url && !denial.found && !denial.integrity))
    return;
  const { routes } = lab;
  const local = `${DEV}/${url.split("/").pop()}`;
  const ran = normal.loaded.some((record) => record.url.startsWith(url));
  lab.routes = {
    ...routes,
    "*": (request) => (request.url.startsWith(DEV) ? "export {};" : routes["*"]?.(request)),
  };
  const run = await ask("run", project, { strict: false, override: [[url, local]] }).catch((error) => {
    if (/No entry in the policy allows/.test(error.message)) return { code: "NOT_ALLOWED", loaded: [] };
    throw error;
  });
  lab.routes = routes;
  if (run.code !== normal.code) yield "an override changes a verdict";
  const [before, after] = [normal.loaded, run.loaded].map(([record]) => JSON.stringify(record?.grants));
  if (ran && !run.loaded[0]?.url.startsWith(local)) yield "an override is not used";
  if (ran && before !== after) yield "an override changes a module's isolation";
  count(run.code ? "an override was denied" : "an override was used");
}

async function* disagreementsIn(project, count) {
  const normal = await ask("run", project, { strict: false });
  yield* compareAudit(project, normal, count);
  yield* compareOverride(project, normal, count);
  const strict = await ask("run", project, { strict: true });
  for (const { code } of [normal, strict]) count(code ?? "allowed");
  if (!strict.code) count("allowed in strict mode");
  for (const field of ["prelinked", "isolated", "sequence"])
    if (normal.loaded.some((record) => record[field])) count(field);
  if (!normal.code && project.options.lock) count("locked");

  yield* compareWouldDeny(normal, strict);
  yield* compareReportOnly(project, normal, count);
  yield* compareWithPolicy(project, normal);
  yield* compareIsolation(project, normal, count);
  yield* compareSandbox(project, normal, count);
  yield* comparePaths(project, false, normal, count);
  yield* comparePaths(project, true, strict, count);
  // `pin` asks for no pin or signature yet, so it may pass where `run` does not.
  // It turns a pin on a redirecting URL into a `redirect`, and the target's entry then says what may be imported.
  const movesRights = project.features.includes("pin a redirecting URL");
  const pinned = project.options.lock || normal.code ? {} : await ask("pin", project);
  if (pinned.code && !(movesRights && pinned.code === "DEPENDENCY_DENIED")) yield "pin refuses what runs";
}

test("every path gives the verdict that a run does", { timeout: PROJECTS * 3000 }, async () => {
  const [counts, found] = [{}, {}];
  const count = (outcome) => {
    counts[outcome] = (counts[outcome] ?? 0) + 1;
  };
  const seeds = randomFrom(SEED);
  for (let index = 0; index < PROJECTS; index++) {
    const seed = 1 + Math.floor(seeds() * 2e9);
    const project = await generateProject(chooser(randomFrom(seed)), OTHER_KEYS);
    try {
      const kinds = new Set();
      for await (const kind of disagreementsIn(project, count)) kinds.add(kind);
      for (const kind of kinds) found[kind] = [...(found[kind] ?? []), `seed ${seed}: ${project.features}`];
    } finally {
      project.lab.close();
    }
  }
  console.log(`${PROJECTS} projects: ${JSON.stringify(counts)}`);
  expect(found).toEqual({});
  // Paths that all denied everything would agree too.
  expect(Object.keys(counts)).toEqual(
    expect.arrayContaining([
      ...["allowed in strict mode", "prelinked", "isolated", "sequence", "locked"],
      ...["NOT_ALLOWED", "UNPINNED", "UNSIGNED", "INTEGRITY_MISMATCH", "DEPENDENCY_DENIED", "REVOKED"],
      ...[
        "a violation was only reported",
        "explain was certain",
        "the isolation review was compared",
        "audit was asked",
        "a fetch was answered",
        "a fetch was denied",
        "CommonJS ran",
        "a sandbox was admitted",
        "a sandbox was denied",
        "an override was used",
      ],
    ]),
  );
});
