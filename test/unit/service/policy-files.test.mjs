import { expect, test } from "vitest";
import { Log } from "../../../src/common/messages/log.ts";
import { policyFilesOf } from "../../../src/core/policy/source.ts";
import { PolicyFiles } from "../../../src/service/policy-files.ts";
import { baselineWith } from "../../helpers/folder.mjs";
import { labFor, O, SIGNERS } from "../../helpers/lab.mjs";
import { keyPair } from "../../helpers/signing.mjs";

const revoked = [{ url: O }];
const UNCHANGED = { hasChanged: false, hasNewKeys: false };

/** The project names team.json, and company.json is named from outside. */
function watching(watchesProject = true) {
  const lab = labFor(
    {},
    { baseline: "team.json", signers: SIGNERS },
    { "team.json": baselineWith(), "company.json": baselineWith() },
  );
  const { policy, settings } = lab.setup({ baseline: [lab.path("company.json")] });
  const files = new PolicyFiles(policy, watchesProject, new Log(settings));
  expect(files.check()).toEqual(UNCHANGED);
  return { lab, files };
}

test.for([
  ["the project's file is broken", (lab) => lab.write(".extmod.json", "{ half")],
  ["the project names a baseline that is not there", (lab) => lab.setPolicy({ baseline: "nowhere.json" })],
  ["another baseline is broken", (lab) => lab.write("team.json", { revokd: [] })],
  ["another baseline is deleted", (lab) => lab.remove("team.json")],
])("a revocation arrives while %s", ([, damage]) => {
  const { lab, files } = watching();
  damage(lab);
  expect(files.check()).toEqual(UNCHANGED);
  lab.write("company.json", baselineWith({ revoked }));
  expect(files.check().hasChanged).toBe(true);
  expect(files.source.baselines).toMatchObject([{ document: { revoked } }, { file: lab.path("team.json") }]);
  expect(lab.messages.filter((message) => message.includes("stays in force"))).toHaveLength(1);
});

test("a change that names a missing baseline takes effect once that is there, even in a cycle", () => {
  const { lab, files } = watching(false);
  lab.write("team.json", baselineWith({ baseline: "more.json" }));
  expect(files.check()).toEqual(UNCHANGED);
  lab.write("more.json", baselineWith({ baseline: "team.json" }));
  expect(files.check().hasChanged).toBe(true);
  expect(policyFilesOf(files.source)).toEqual(
    [".extmod.json", "company.json", "team.json", "more.json"].map((file) => lab.path(file)),
  );
});

test.for([true, false])(
  "the project's file and its keys are followed only under --watch-policy: %s",
  (watches) => {
    const { lab, files } = watching(watches);
    lab.write("me.pub", `${keyPair().publicKey}\n`);
    lab.editPolicy((policy) => Object.assign(policy, { revoked }));
    expect(files.check()).toEqual({ hasChanged: watches, hasNewKeys: watches });
  },
);
