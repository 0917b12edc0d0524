import { describe, expect, test } from "vitest";
import { createLab, O, SIGNERS, signedAt } from "../../helpers/lab.mjs";
import { typed } from "../../helpers/origin.mjs";
import { BASE, DAY, MAIN, passTime, releaseLab, tree, versionOf } from "../../helpers/release-lab.mjs";
import { keyPair } from "../../helpers/signing.mjs";

/** One look of `live`, which gives what accepts its answer. */
async function poll(program, specifier) {
  const { url: version } = await program.import(specifier, { parent: null, mode: "poll" });
  return () => program.gate.call("keepGood", { specifier, version });
}
const accept = async (lab, url) => (await poll(lab.start(), url))();
const lastGood = async (lab, url) =>
  versionOf(await lab.start().import(url, { parent: null, mode: "last-good" }));

describe("in a release", () => {
  /** The first release is good, and the second was admitted and not accepted. */
  async function afterBad() {
    const made = releaseLab();
    await made.host.publish(tree(1));
    await accept(made.lab, MAIN);
    await made.host.publish(tree(2), { lifetime: 60 * DAY });
    await poll(made.lab.start(), MAIN);
    return made;
  }

  test("it is the last one accepted, for that URL alone, and no plain import gets it", async () => {
    const { lab, load } = await afterBad();
    const program = lab.start();
    const good = await program.import(MAIN, { mode: "last-good" });
    expect([versionOf(good), program.last.freshUntil]).toEqual([1, 0]);
    expect(lab.records.at(-1)).toMatchObject({ sequence: 1, source: "stale" });
    expect(versionOf(await program.import("./lazy.js", { parent: good.url }))).toBe(1);
    expect([
      versionOf(await program.import(MAIN)),
      await load(),
      await lastGood(lab, `${BASE}dep.js`),
    ]).toEqual([2, 2, "NOT_CACHED"]);
    const has = (specifier, type) => program.gate.call("hasGood", { specifier, type });
    expect([await has(MAIN), await has(MAIN, "text"), await has(`${BASE}dep.js`)]).toEqual([
      true,
      false,
      false,
    ]);
  });

  test("it ends when it expires, is below minSequence, or its key is distrusted", async () => {
    const { lab } = await afterBad();
    const { policy } = lab;
    lab.editPolicy(({ policy: { scopes } }) => Object.assign(scopes[BASE], { minSequence: 2 }));
    expect(await lastGood(lab, MAIN)).toBe("RELEASE_ROLLBACK");
    lab.write(".extmod.json", policy);
    passTime(31 * DAY);
    expect(await lastGood(lab, MAIN)).toBe("RELEASE_EXPIRED");
    lab.write("me.pub", keyPair().publicKey);
    expect(await lastGood(lab, MAIN)).toBe("NOT_CACHED");
  });

  test("each accept has its own, which goes once it has expired", async () => {
    const { lab, host } = releaseLab();
    const acceptAs = async (acceptor) => {
      const program = lab.start();
      const { url: version } = await program.import(MAIN, { mode: "poll" });
      await program.gate.call("keepGood", { specifier: MAIN, acceptor, version });
      return lab
        .files(".extmod/state/releases")
        .map((file) => /(\d)-[^/]*\.(good|whole)[^/]*$/.exec(file).slice(1).join(" "))
        .sort();
    };
    await host.publish(tree(1));
    await acceptAs("old");
    await host.publish(tree(2));
    expect(await acceptAs("new")).toEqual(["1 good", "2 good", "2 good", "2 whole"]);
    passTime(31 * DAY);
    await host.publish(tree(3));
    expect(await acceptAs("new")).toEqual(["3 good", "3 good", "3 whole"]);
  });

  test("a slower process does not lower it, and a version that is no longer the newest is not kept", async () => {
    const { lab, host } = await afterBad();
    const [slow, outrun] = [lab.start(), lab.start()];
    const acceptSecond = await poll(slow, MAIN);
    await host.publish(tree(3));
    await accept(lab, MAIN);
    const acceptThird = await poll(outrun, MAIN);
    await acceptSecond();
    await host.publish(tree(4));
    await poll(outrun, MAIN);
    await acceptThird();
    lab.remove(".extmod/store");
    expect(await lastGood(lab, MAIN)).toBe(3);
  });
});

describe("outside a release", () => {
  const URL = `${O}/m.js`;
  const routesOf = (version) => ({
    ...signedAt("/m.js", 'export { v } from "./dep.js";'),
    ...signedAt("/dep.js", `export const v = ${version};`),
  });

  async function afterBad() {
    const lab = createLab(
      { signers: SIGNERS, scopes: { [O]: { dependencies: true, signers: ["me"] } } },
      routesOf(1),
    );
    await accept(lab, URL);
    Object.assign(lab.routes, routesOf(2));
    await poll(lab.start(), URL);
    lab.takeRequests();
    return lab;
  }

  test("it is each module as it was, with its own signature, and the store stays at the newest", async () => {
    const lab = await afterBad();
    const program = lab.start();
    await poll(program, URL);
    lab.takeRequests();
    expect([versionOf(await program.import(URL, { mode: "last-good" })), lab.requests]).toEqual([1, []]);
    expect(versionOf(await program.import(URL, { mode: "static" }))).toBe(2);
    expect(versionOf(await lab.import(URL, { cachedOnly: true }))).toBe(2);
    lab.write("me.pub", keyPair().publicKey);
    expect(await lastGood(lab, URL)).toBe("SIGNER_UNTRUSTED");
  });

  test("it keeps the type that it was served with", async () => {
    const url = `${O}/flags`;
    const lab = createLab(
      { scopes: { [O]: {} } },
      { "/flags": typed("application/typescript", "export const v: number = 1;") },
    );
    await accept(lab, url);
    lab.routes["/flags"] = "export const v = 2;";
    await poll(lab.start(), url);
    expect(await lastGood(lab, url)).toBe(1);
    expect(lab.records.at(-1).source).toBe("stale");
  });

  test.for([
    ["withdrawn", { status: 410 }],
    ["must-revalidate", { body: "export const v = 2;", headers: { "cache-control": "must-revalidate" } }],
  ])("it is no fallback for what is %s", async ([, answer]) => {
    const lab = await afterBad();
    lab.routes["/dep.js"] = answer;
    await lab.import(URL);
    expect(await lastGood(lab, URL)).toBe("NOT_CACHED");
  });

  test.for(["", "null", '{"v":2}', '{"v":1,"modules":{},"bundles":{}}'])(
    "a record of %j holds nothing",
    async (text) => {
      const lab = await afterBad();
      for (const file of lab.files(".extmod/state")) lab.write(file, text);
      expect(await lastGood(lab, URL)).toBe("NOT_CACHED");
    },
  );
});
