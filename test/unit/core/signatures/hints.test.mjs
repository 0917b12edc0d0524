import { expect, test } from "vitest";
import { BODY, KEYS, labFor, O, SIGNERS, signedAt } from "../../../helpers/lab.mjs";
import { keyPair } from "../../../helpers/signing.mjs";

const A = `${O}/ui/lib/a.mjs`;
const hintOf = async (lab, url = A) => (await lab.import(url, { reload: true })).denial.hint;

function signedLab(bundle, routes = { "*": "// changed" }) {
  const files = { "me.key": KEYS.privateKey, "site/lib/a.mjs": BODY, "site/z.mjs": BODY };
  const scopes = { [`${O}/ui/`]: { signers: ["me"], bundle } };
  return labFor(routes, { signers: SIGNERS, scopes }, files);
}

test.for(["all.json", `${O}/ui/all.json`])(
  "a folder's bundle at %s is signed again as a folder",
  async (bundle) => {
    const lab = signedLab(bundle);
    await lab.ok("sign", [lab.path("site")], {
      baseUrl: `${O}/ui/`,
      key: lab.path("me.key"),
      out: lab.path("all.json"),
    });
    lab.routes["/ui/all.json"] = lab.read("all.json");
    for (const url of [A, `${O}/ui/unlisted.mjs`])
      expect(await hintOf(lab, url)).toMatch(
        new RegExp(`sign FOLDER --base-url ${O}/ui/ --key KEY --out \\S*all.json$`),
      );
  },
);

test("a bundle of pins is signed again as pins, after the module has one", async () => {
  const lab = signedLab("pins.json");
  await lab.ok("pin", [`${O}/ui/z.mjs`]);
  await lab.signPins();
  expect(await hintOf(lab)).toMatch(
    /^Pin it with extmod policy pin \S+a\.mjs and then run: extmod sign --pins/,
  );
  await lab.ok("pin", [A]);
  expect(await hintOf(lab)).toMatch(/^Review the pins, then run: extmod sign --pins/);
});

test("an import that the policy replaces needs a new signature, and no pin", async () => {
  const lab = signedLab("pins.json");
  await lab.ok("pin", [A]);
  await lab.signPins();
  lab.editPolicy((document) => Object.assign(document, { imports: { [A]: "data:text/javascript," } }));
  expect(await hintOf(lab)).toMatch(/^Review the policy, then run: extmod sign --pins/);
});

test("trusting another signer is the last fix", async () => {
  const lab = signedLab(undefined, signedAt("/ui/lib/a.mjs", BODY, keyPair()));
  expect(await hintOf(lab)).toMatch(/^Ask the publisher.* sign FILE --key KEY \(only if .*add-signer/);
});
