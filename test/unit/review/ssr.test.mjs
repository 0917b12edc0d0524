// What the commands make of `ssr` and `client.shared`.
import { expect, test } from "vitest";
import { dependencyLab, ESM } from "../../helpers/dependencies.mjs";
import { baselineWith, OPEN, policyWith } from "../../helpers/folder.mjs";
import { BODY, createLab, O, SIGNERS } from "../../helpers/lab.mjs";
import { mergeIn } from "../../helpers/merge.mjs";
import { redirect, sri } from "../../helpers/origin.mjs";
import { policyOf } from "../../helpers/urls.mjs";

const [A, B, LATEST] = [`${O}/v1/a.js`, `${O}/v2/a.js`, `${O}/latest.js`];
const GAIN = "may run on the server as a client module";
const LIFTED = "is no longer kept from running on the server";
const PIN = { integrity: sri(BODY) };
const ROUTES = { "/v1/a.js": BODY, "/v2/a.js": `${BODY} // 2` };
const scope = (ssr, resources) => ({ scopes: { [O]: { integrity: false, ssr } }, resources });
const pin = (ssr) => ({ [A]: { ...PIN, ssr } });
const sharing = (...shared) => ({ client: { shared } });
const ssrAt = ({ policy: { policy } }, url) =>
  policyOf(policy.scopes, policy.resources).ruleFor(url)?.ssr === true;

test.for([
  [scope(), scope(true), GAIN],
  [{}, { resources: pin(true) }, `may now load with its pinned content, and ${GAIN}`],
  [scope(true, pin(false)), scope(true, pin()), `${A} ${GAIN}`],
  [scope(true), scope(), undefined],
  [scope(false), scope(), undefined],
  [{ rules: scope(false) }, { rules: scope() }, LIFTED],
  [{ rules: scope(false, pin()) }, { rules: scope(false, pin(true)) }, `${A} ${LIFTED}`],
  [{ rules: scope(false) }, {}, "no longer applies"],
  [{ rules: scope() }, { rules: scope(true) }, undefined],
  [{ rules: scope() }, { rules: scope(false) }, undefined],
  [sharing("a"), sharing("a", "b"), `the host's own instance of "b"`],
  [sharing("a", "b"), sharing("a", "a/c", "react"), undefined],
])("the diff from %j to %j says: %s", async ([before, after, said]) => {
  const lab = createLab();
  for (const [index, { rules, ...policy }] of [before, after].entries()) {
    lab.write(`${index}/.extmod.json`, policyWith({ ...(rules && { baseline: "b.json" }), ...policy }));
    lab.write(`${index}/b.json`, baselineWith(rules));
  }
  const [text] = await lab.ok("diff", [lab.path("0"), lab.path("1")], { json: true });
  expect(JSON.parse(text).widenings.map(({ message }) => message)).toEqual(
    said ? [expect.stringContaining(said)] : [],
  );
});

const merge = (...sides) => mergeIn(createLab(), sides.map(policyWith));

test("a merge joins shared packages, beside another side's new pin", async () => {
  const { passed, text } = await merge(sharing("a", "b"), sharing("a", "b", "c"), {
    ...sharing("b", "d"),
    resources: pin(true),
  });
  expect(passed).toBe(true);
  expect(JSON.parse(text)).toMatchObject({ ...sharing("b", "c", "d"), policy: { resources: pin(true) } });
});

test.for([
  [scope(), scope(true), scope(undefined, pin())],
  [{ resources: pin() }, { resources: pin(true) }, { resources: { [A]: { integrity: sri("2") } } }],
])("a merge gives no server rendering to what the other side has pinned (%#)", async (sides) => {
  expect(await merge(...sides)).toMatchObject({ passed: false, said: expect.stringContaining(GAIN) });
});

test.for([
  [true, true, true],
  [true, undefined, undefined],
  [undefined, true, undefined],
  [true, false, false],
  [false, undefined, false],
])("twin keys with %s and %s join to %s, in a run and in an edit", async ([first, second, ssr]) => {
  const resources = { [`${O}/^.js`]: { ssr: first }, [`${O}/%5E.js`]: { ssr: second } };
  const lab = createLab({ resources });
  const rule = policyOf({}, lab.policy.policy.resources).ruleFor(`${O}/^.js`);
  expect([rule.ssr, rule.deny]).toEqual([ssr, false]);
  await lab.ok("addScope", [`${O}/other/`]);
  expect(Object.values(lab.policy.policy.resources)).toEqual([{ ssr }]);
});

test.for([
  [undefined, true],
  [true, false],
  [true, undefined],
  [undefined, undefined],
])(
  "under a scope with %s, a pin with %s keeps its server rendering through each change",
  async ([outer, own]) => {
    const expected = (own ?? outer) === true;
    for (const moves of [true, false]) {
      const lab = createLab(
        { ...scope(outer, { [A]: { ssr: own } }) },
        { ...ROUTES, "/latest.js": redirect("/v1/a.js") },
      );
      await lab.ok("pin", [moves ? A : LATEST]);
      expect(ssrAt(lab, A)).toBe(expected);
      lab.routes["/latest.js"] = redirect("/v2/a.js");
      await lab.ok("update", moves ? [A] : [], { to: moves ? B : undefined, yes: true });
      expect([lab.policy.policy.resources[B].integrity, ssrAt(lab, B)]).toEqual([
        sri(ROUTES["/v2/a.js"]),
        expected,
      ]);
    }
  },
);

test.for([true, false])(
  "a server's redirect does not beat a scope's own ssr, nor gain it (%s)",
  async (ssr) => {
    const scopes = { [O]: { integrity: false, ssr: !ssr }, [`${O}/v2/`]: { ssr } };
    const lab = createLab({ scopes }, { ...ROUTES, "/latest.js": redirect("/v1/a.js") });
    if (ssr) lab.editPolicy(({ policy }) => delete policy.scopes[O].ssr);
    await lab.ok("pin", [LATEST]);
    lab.routes["/latest.js"] = redirect("/v2/a.js");
    await lab.ok("update", [], { yes: true });
    expect(ssrAt(lab, B)).toBe(false);
  },
);

test("a move into a scope with ssr says so, and a wide scope's ssr goes to the moved pins alone", async () => {
  const lab = createLab(
    { scopes: { [`${O}/v2/`]: { integrity: false, ssr: true } }, resources: pin() },
    ROUTES,
  );
  const [{ lost }] = await lab.ok("update", [A], { to: B, yes: true, json: true });
  expect(lost).toEqual([expect.stringContaining(GAIN)]);

  const [from, to] = [`${O}/ui/1/`, `${O}/other/2/`];
  const scopes = { [`${O}/ui/`]: { integrity: false, ssr: true } };
  const wide = createLab({ scopes, resources: { [`${from}a.js`]: PIN } }, { "*": BODY });
  await wide.ok("update", [from], { to, yes: true });
  expect([ssrAt(wide, `${to}a.js`), ssrAt(wide, `${to}b.js`)]).toEqual([true, false]);
});

test("add --ssr sets it on the module with a warning, and upgrade keeps it", async () => {
  const lab = await dependencyLab({ ms: { "1.0.0": BODY, "1.0.1": `${BODY} // 2` } }, { policy: {} });
  await lab.ok("add", [`${ESM}/ms@1.0.0`], { ssr: true, as: "ms" });
  expect(lab.messages.join()).toContain(GAIN);
  await lab.ok("upgrade", ["ms"], { yes: true });
  const rendered = Object.entries(lab.policy.policy.resources).filter(([, { ssr }]) => ssr);
  expect(rendered.map(([url]) => url)).toEqual([`${ESM}/ms@1.0.1`]);
  expect((await lab.command("add", [A], { ssr: true, isolate: true })).problem).toContain(
    "cannot be isolated",
  );
});

test.for(["unpin", "prune"])("%s keeps ssr, in an entry that allows nothing", async (command) => {
  const lab = createLab({ resources: pin(true) }, ROUTES, { "app.mjs": "" });
  await lab.ok(command, [command === "unpin" ? A : lab.path("app.mjs")]);
  expect(lab.policy.policy.resources).toEqual({ [A]: { integrity: false, ssr: true } });
});

test.for([
  [{}, {}, { ...OPEN, ssr: true }],
  [{}, { requirePin: true }, { integrity: false, dependencies: true, ssr: true }],
  [{ [`${O}/v1/`]: { integrity: false } }, { force: true }, { integrity: false, ssr: true }],
  [{ [O]: { integrity: false } }, {}, { ssr: true }],
])("add-scope --ssr in %j with %j warns, and drops no demand", async ([scopes, flags, entry]) => {
  const lab = createLab({ scopes });
  await lab.ok("addScope", [`${O}/v1/`], { ssr: true, ...flags });
  expect(lab.policy.policy.scopes[`${O}/v1/`]).toEqual(entry);
  expect(lab.messages).toEqual([expect.stringMatching(`^This edit widens the policy: .*${GAIN}`)]);
});

test("ls and explain show both files' ssr, and ls the shared packages", async () => {
  const lab = createLab({ ...scope(true, pin()), ...sharing("@acme/theme"), baseline: "b.json" });
  lab.write("b.json", baselineWith(scope(false)));
  expect((await lab.ok("ls")).join("\n")).toMatch(/SSR\n.* yes\n.*SHARED PACKAGE\n@acme\/theme.*SSR.* no /s);
  expect((await lab.ok("explain", [A])).join("\n")).toMatch(/ssr\W+true.*ssr\W+false/s);
});

test("validate notes ssr beside isolate, and refuses it on a local entry", async () => {
  const lab = createLab({ scopes: { [O]: { integrity: false, isolate: true } }, resources: pin(true) });
  expect((await lab.validate()).filter(({ id }) => id === "isolated-ssr")).toMatchObject([{ level: "note" }]);
  lab.setPolicy({ scopes: { "./": { ssr: true } } });
  expect(await lab.validate()).toMatchObject([{ level: "error", id: "remote-only" }]);
});

test.for([
  [undefined, true, "SIGNATURE_INVALID"],
  [undefined, false, undefined],
  [true, true, undefined],
  [true, undefined, undefined],
])("pins that were signed with ssr %s, and now have %s, give %s", async ([before, after, code]) => {
  const scopes = { [O]: { signers: ["me"], bundle: "pins.json", ssr: before } };
  const lab = createLab({ signers: SIGNERS, scopes, resources: pin() }, ROUTES);
  await lab.signPins();
  lab.editPolicy(({ policy }) => Object.assign(policy.scopes[O], { ssr: after }));
  expect(await lab.codeOf(A)).toBe(code);
});
