import { expect, onTestFinished, test, vi } from "vitest";
import { bareEntry } from "../../../src/common/cache-entry.ts";
import { refuse } from "../../../src/common/messages/refusal.ts";
import { Content } from "../../../src/core/content.ts";
import { outlineCopy } from "../../../src/core/module.ts";
import { decodePrelinked } from "../../../src/core/prelinked/format.ts";
import { Verifier } from "../../../src/core/verifier.ts";
import { createGate } from "../../../src/service/create-gate.ts";
import { BODY, createLab, labFor, O, SIGNERS, signedAt } from "../../helpers/lab.mjs";
import { redirect, sri } from "../../helpers/origin.mjs";
import { MAIN, releaseLab, tree } from "../../helpers/release-lab.mjs";

const [A, B] = [`${O}/a.mjs`, `${O}/b.mjs`];
const GRAPH = { "/a.mjs": 'import "./b.mjs";', "/b.mjs": BODY };

async function prelinkedLab() {
  const lab = createLab({}, GRAPH);
  await lab.ok("pin", [A]);
  await lab.ok("prelink", [A]);
  return lab;
}

/** The decision on `url`, when a source supplies whatever `supply` gives. */
function decideWith(lab, url, supply, options) {
  const sources = { now: Date.now(), module: supply, bundle: () => "there is none" };
  return createGate(lab.setup(options)).decide([{ specifier: url, mode: "static" }], sources);
}

function copyOf(route, text, more) {
  const content = new Content(Buffer.from(text));
  return { address: route.at(-1).url, content, entry: bareEntry(content.digest), serial: 0, ...more };
}

test("a decision is data: need, deny or allow, and it writes nothing", () => {
  const lab = labFor({}, { resources: { [B]: { integrity: sri(BODY) } } });
  const gate = createGate(lab.setup());
  const request = { specifier: A, mode: "static" };
  expect(gate.decide([request], gate.sources.forWalk(gate.attempt(request)))).toMatchObject({
    verdict: "need",
    needs: [{ url: A, kind: "module" }],
  });
  expect(decideWith(lab, B, (route) => copyOf(route, "// other"))).toMatchObject({
    verdict: "deny",
    violations: [{ refusal: { code: "INTEGRITY_MISMATCH", rule: B } }],
  });
  expect(decideWith(lab, B, (route) => copyOf(route, BODY)).verdict).toBe("allow");
  expect([lab.files(".extmod"), lab.requests]).toEqual([[], []]);
});

test("with the verifier made to refuse everything, no source gets a module through", async () => {
  const released = releaseLab();
  await released.host.publish(tree(1));
  await released.lab.import(MAIN);
  const [prelinked, live] = [await prelinkedLab(), labFor(GRAPH)];
  const poller = live.start();
  const { url: version } = await poller.import(A, { mode: "poll" });
  await poller.gate.call("keepGood", { specifier: A, version });
  const codes = async () => [
    await prelinked.codeOf(A),
    await prelinked.codeOf(B),
    await live.codeOf(A),
    await live.start().codeOf(A, { mode: "last-good" }),
    await released.lab.codeOf(MAIN),
  ];
  expect(await codes()).toEqual(Array(5).fill(undefined));
  expect(prelinked.records[0].prelinked).toBeDefined();

  const check = vi.spyOn(Verifier.prototype, "checkDigest").mockImplementation(({ hops }) => {
    throw refuse("UNSIGNED", hops[0].url, "Refused.", "Nothing.");
  });
  onTestFinished(() => check.mockRestore());
  expect(await codes()).toEqual(Array(5).fill("UNSIGNED"));
});

test("a source cannot pass off other bytes as a release's file", async () => {
  const { lab, host } = releaseLab();
  await host.publish({ "m.js": BODY });
  const manifest = new Content(Buffer.from(host.heads[1]));
  const codeOf = (text, more) =>
    decideWith(lab, MAIN, (route) => copyOf(route, text, more)).violations?.[0].refusal.code;
  expect(codeOf(BODY, { manifest })).toBe(undefined);
  expect(codeOf("// other", { manifest })).toBe("INTEGRITY_MISMATCH");
  expect(codeOf(BODY)).toBe("NOT_ALLOWED");
});

test("a source cannot pass off other bytes as a copy that has passed", () => {
  const lab = labFor({}, { resources: { [A]: { integrity: sri(BODY) }, [B]: { integrity: sri("b") } } });
  const gate = createGate(lab.setup());
  const decide = (specifier, module) => gate.decide([{ specifier, mode: "static" }], { module }).verdict;
  const passed = copyOf([{ url: A }], BODY);
  expect(decide(A, () => passed)).toBe("allow");
  expect(
    decide(A, (route) => ({ ...copyOf(route, "// other"), entry: passed.entry, confirms: passed })),
  ).toBe("deny");
  expect([decide(B, () => passed), decide(B, () => ({ ...passed, confirms: passed }))]).toEqual([
    "deny",
    "deny",
  ]);
});

test("a source cannot have one bundle tried, and supply another", () => {
  const lab = labFor({}, { signers: SIGNERS, resources: { [A]: { signers: ["me"] } } });
  const bundleOf = (text) => new Content(Buffer.from(signedAt("/a.mjs", text)["/a.mjs.sigstore.json"]));
  const verdictOf = (tried, supplied) =>
    createGate(lab.setup()).decide([{ specifier: A, mode: "static" }], {
      now: Date.now(),
      module: (route) => copyOf(route, BODY),
      bundle: (_, passes) => passes(tried) && supplied,
    }).verdict;
  const [right, other] = [bundleOf(BODY), bundleOf("// other")];
  expect([verdictOf(right, right), verdictOf(right, other)]).toEqual(["allow", "deny"]);
});

test("an outline is never allowed, unless it is of the prelinked graph that the policy names", async () => {
  const lab = await prelinkedLab();
  const content = lab.store.readBlob(lab.policy.policy.resources[A].prelinked, 1e6);
  const verdictOf = (outline, options) =>
    decideWith(lab, A, (route) => outlineCopy(route, outline), options).verdict;
  const forged = new Content(Buffer.concat([content.bytes, Buffer.from(";")]));
  expect(verdictOf({ prelinked: decodePrelinked(content) })).toBe("allow");
  expect(verdictOf({ prelinked: decodePrelinked(forged) })).toBe("deny");
  expect(verdictOf({ imports: [] })).toBe("need");
  // A lock file is checked against each module's own bytes.
  expect(verdictOf({ prelinked: decodePrelinked(content) }, { lock: true })).toBe("deny");
});

test("a bug while a prelinked graph is checked is not hidden", async () => {
  const lab = await prelinkedLab();
  const check = vi.spyOn(Verifier.prototype, "checkDigest").mockImplementationOnce(() => null.bug);
  onTestFinished(() => check.mockRestore());
  await expect(lab.import(A)).rejects.toThrow(TypeError);
});

test("two URLs of one module count once toward the limit, from an empty store too", async () => {
  const routes = {
    "/a.mjs": 'import "./b.mjs"; import "./alias";',
    "/alias": redirect("/b.mjs"),
    "/b.mjs": BODY,
  };
  const lab = labFor(routes, { limits: { graphModules: 2 } });
  expect([await lab.codeOf(A), await lab.codeOf(A)]).toEqual([undefined, undefined]);
});

test("a module with more imports than any graph may have is denied before they are requested", async () => {
  const lab = labFor({
    "/a.mjs": `${Array.from({ length: 20_001 }, (_, n) => `import "./${n}";`).join("")}${" ".repeat(2 ** 20)}`,
  });
  expect([await lab.codeOf(A), lab.requests]).toEqual(["LIMIT_EXCEEDED", ["/a.mjs"]]);
});
