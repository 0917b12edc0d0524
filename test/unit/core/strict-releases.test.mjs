import { expect, test } from "vitest";
import { OPEN } from "../../helpers/folder.mjs";
import { BODY, KEYS, O } from "../../helpers/lab.mjs";
import { BASE, MAIN, releaseLab, tree, versionOf } from "../../helpers/release-lab.mjs";

const BY_RELEASE = { strict: true, scope: { integrity: "release" } };

test("strict mode takes a live release only with integrity: release, and its hint says so", async () => {
  const plain = releaseLab({ strict: true });
  await plain.host.publish(tree(1));
  expect((await plain.lab.import(MAIN)).denial).toMatchObject({
    code: "UNPINNED",
    hint: expect.stringMatching(/^Set "integrity": "release" on the scope/),
  });

  const { lab, host, load } = releaseLab(BY_RELEASE, { "app.mjs": `import "${MAIN}";` });
  for (const version of [1, 2]) {
    await host.publish(tree(version));
    expect(await load()).toBe(version);
    await lab.ok("pin", [lab.path("app.mjs")]);
    expect(lab.policy.policy.resources).toEqual({});
  }
  expect(await lab.validate({ online: true, entries: ["app.mjs"] })).toEqual([]);
});

test("its built-ins must still be listed, and no hint leads to a pin", async () => {
  const { lab, host } = releaseLab(BY_RELEASE);
  await host.publish({ "m.js": 'import "node:os";' });
  expect((await lab.import(MAIN)).denial).toMatchObject({
    code: "DEPENDENCY_DENIED",
    hint: expect.not.stringContaining("pin"),
  });
});

test("where a nearer scope ends the releases, only a pin will do", async () => {
  const { lab } = releaseLab({
    scope: { integrity: "release" },
    scopes: { [`${BASE}own/`]: { releases: false } },
  });
  lab.routes["/flags/own/a.js"] = BODY;
  expect(await lab.codeOf(`${BASE}own/a.js`)).toBe("UNPINNED");
});

test("it meets a baseline's strict mode, and not its demand for pins", async () => {
  const { host, load } = releaseLab({ scope: { integrity: "release" } });
  await host.publish(tree(1));
  expect(await load({ layers: { company: { strict: true } } })).toBe(1);
  expect(await load({ layers: { company: { scopes: { [O]: { ...OPEN, integrity: false } } } } })).toBe(
    "UNPINNED",
  );
});

test("add-scope writes it, and it is an error anywhere but on the scope with releases", async () => {
  const { lab } = releaseLab();
  await lab.ok("addScope", [BASE], { signer: ["me"], releases: true, pinByRelease: true, force: true });
  expect(lab.policy.policy.scopes[BASE].integrity).toBe("release");
  lab.setPolicy({
    scopes: { [BASE]: { integrity: "release" } },
    resources: { [MAIN]: { integrity: "release" } },
  });
  expect((await lab.validate()).map(({ id }) => id)).toEqual(["invalid-release", "invalid-release"]);
});

test("a baseline that demands a pin of a release's file does not advise one", async () => {
  const { lab, host } = releaseLab();
  await host.publish(tree(1));
  const under = (entry) =>
    lab.import(MAIN, {
      layers: {
        company: {
          signers: { s: { publicKey: KEYS.publicKey } },
          scopes: { [BASE]: { dependencies: true, ...entry } },
        },
      },
    });
  expect((await under({ integrity: false })).denial).toMatchObject({
    code: "UNPINNED",
    hint: expect.stringContaining('"integrity": "release"'),
  });
  expect(versionOf(await under({ integrity: "release", releases: true, signers: ["s"] }))).toBe(1);
});
