import { expect, test } from "vitest";
import { BODY, labFor, O } from "../../helpers/lab.mjs";
import { sri, startOrigin } from "../../helpers/origin.mjs";

const A = `${O}/a.mjs`;
/** Each of its hashes has a character that base64url spells in another way. */
const CODE = Array.from({ length: 200 }, (_, index) => `${BODY} // ${index}`).find((code) =>
  ["sha256", "sha384", "sha512"].every((algorithm) => /\+.*\/|\/.*\+/.test(sri(code, algorithm))),
);
const [GOOD, STRONG] = [sri(CODE, "sha256"), sri(CODE, "sha512")];
const inBase64Url = (hash) => hash.replaceAll("+", "-").replaceAll("/", "_");
const SPELLINGS = [GOOD, sri(CODE), STRONG].flatMap((hash) => [
  inBase64Url(hash),
  inBase64Url(hash).replace(/=+$/, ""),
  hash.replace(/=+$/, ""),
  hash.replace("sha", "SHA"),
  `${hash}?option`,
]);

async function verdictOnMap(integrity, resources) {
  const lab = labFor({ "*": CODE }, { resources }, { "map.json": { integrity: { [A]: integrity } } });
  await lab.ok("import", [lab.path("map.json")]);
  return lab.codeOf(A);
}

test("an import map's integrity gets the verdict of Node's fetch, under an open scope too", async () => {
  const origin = await startOrigin({ "*": CODE });
  const cases = [
    ...SPELLINGS.filter((hash) => !hash.includes("?")),
    ...["sha512-%", "sha512-", "sha512-abc", "sha384-%", "md5-abc", "sha1024-abc"].map(
      (other) => `${GOOD} ${other}`,
    ),
    ...[
      `sha256-% ${STRONG}`,
      `${GOOD} ${sri("other", "sha512")}`,
      "sha512-%",
      `${GOOD}%`,
      `${GOOD}=`,
      "md5-abc",
      "",
    ],
  ];
  const loads = (integrity) =>
    fetch(origin.url, { integrity }).then(
      () => true,
      () => false,
    );
  const verdicts = [];
  for (const integrity of cases) {
    verdicts.push(await loads(integrity));
    expect((await verdictOnMap(integrity)) === undefined, integrity).toBe(verdicts.at(-1));
  }
  expect(verdicts.filter((verdict) => !verdict)).toHaveLength(7);
});

test.for([
  [`${GOOD} SHA512-abc`, "UNPINNED"],
  [`${GOOD} sha512`, "UNPINNED"],
  [`${GOOD}\nsha512-%?é`, "UNPINNED"],
  [sri("other").toUpperCase(), "INTEGRITY_MISMATCH"],
  [`${sri("other")}?option`, "INTEGRITY_MISMATCH"],
  [`${GOOD}?option`, undefined],
  [`sha512-% ${STRONG}`, undefined],
])("where Node's versions differ, %j gives %s", async ([integrity, code]) => {
  expect(await verdictOnMap(integrity)).toBe(code);
});

test("a malformed hash also blocks a URL that has an open entry, and leaves a pin alone", async () => {
  expect(await verdictOnMap("sha512-%", { [A]: { integrity: true } })).toBe("UNPINNED");
  expect(await verdictOnMap("sha512-%", { [A]: { integrity: GOOD } })).toBe(undefined);
});

test.for(SPELLINGS)("%s pins and revokes that content", async (integrity) => {
  const lab = labFor({ "*": "other" }, { resources: { [A]: { integrity } } });
  expect(await lab.codeOf(A)).toBe("INTEGRITY_MISMATCH");
  lab.routes["*"] = CODE;
  expect([await lab.codeOf(A), await lab.codeOf(A, { cachedOnly: true })]).toEqual([undefined, undefined]);
  expect((await lab.ok("audit", [], { integrity: [integrity] }))[0]).toContain("This content ran");
  await lab.ok("revoke", [integrity]);
  expect(await lab.codeOf(A)).toBe("REVOKED");
});

test.for([`${GOOD} sha512-%`, `${GOOD} sha1024-abc`, GOOD.slice(0, -2), " "])(
  "%j is an error in a policy",
  async (integrity) => {
    const lab = labFor({}, { resources: { [A]: { integrity } }, revoked: [{ integrity }] });
    expect((await lab.validate()).map(({ message }) => message)).toEqual(
      Array(2).fill(expect.stringContaining("malformed SRI hash")),
    );
  },
);
