import { expect, test } from "vitest";
import { BODY, labFor, O } from "../../helpers/lab.mjs";
import { live, sri } from "../../helpers/origin.mjs";

const A = `${O}/a.mjs`;
const MAP = JSON.stringify({ version: 3, sourceRoot: "src", sources: ["a.ts?token=1"], mappings: "" });
const linked = (link = "maps/a.map") => `${BODY}\n//# sourceMappingURL=${link}\n`;
async function mapOf(lab, options, url = A) {
  const { code } = await lab.import(url, { sourceMaps: true, ...options });
  const inline = /base64,(\S+)\n$/.exec(code)?.[1];
  return inline && JSON.parse(atob(inline));
}

test("a map is fetched once for its module's content, is logged, and names its sources in full", async () => {
  const lab = labFor({ "/a.mjs": linked(), "/maps/a.map": MAP });
  expect([await mapOf(lab, { sourceMaps: false }), await mapOf(lab, { cachedOnly: true })]).toEqual([
    undefined,
    undefined,
  ]);
  for (const _ of [1, 2])
    expect(await mapOf(lab)).toMatchObject({
      sources: [`${O}/maps/src/a.ts?token=REDACTED`],
      sourceRoot: "",
    });
  expect(lab.requests).toEqual(["/a.mjs", "/maps/a.map"]);
  expect(lab.records.filter(({ kind }) => kind === "sourcemap")).toMatchObject(
    Array(2).fill({ decision: "allow", parent: A, integrity: sri(MAP) }),
  );
});

test.for([
  [{ status: 404 }, 1],
  [{ status: 503 }, 2],
  [live("{", "no-store"), 2],
  ['{ "sources": 1 }', 1],
])(
  "a map that is of no use is no error, and is asked for again only if that may help (%#)",
  async ([answer, requests]) => {
    const lab = labFor({ "/a.mjs": linked(), "/maps/a.map": answer });
    expect([await mapOf(lab), await mapOf(lab), lab.requests.length - 1]).toEqual([
      undefined,
      undefined,
      requests,
    ]);
  },
);

test("a map is under the policy", async () => {
  for (const [entry, code, requests] of [
    [{ deny: true }, "NOT_ALLOWED", 1],
    [{ integrity: sri("other") }, "INTEGRITY_MISMATCH", 2],
  ]) {
    const lab = labFor(
      { "/a.mjs": linked(), "/maps/a.map": MAP },
      { resources: { [`${O}/maps/a.map`]: entry } },
    );
    expect([await mapOf(lab), lab.requests.length]).toEqual([undefined, requests]);
    expect(lab.records).toMatchObject([
      { decision: "allow" },
      { kind: "sourcemap", decision: "deny", code, parent: A },
    ]);
  }
});

test("only the last comment of a server's JavaScript links to one, by http(s)", async () => {
  const routes = {
    "/a.mjs": linked("file:///a.map"),
    "/b.mjs": `${linked()}1;`,
    "/c.mjs": `"use client";${linked()}`,
    "/d.mjs": BODY,
    "/e.ts": linked(),
  };
  const lab = labFor(routes);
  for (const path of Object.keys(routes)) await mapOf(lab, {}, O + path);
  expect([lab.requests, lab.denials]).toEqual([Object.keys(routes), []]);
});

test("the same bytes in two places have a map each, and one that is missing leaves the log whole", async () => {
  const body = linked().trimEnd();
  const lab = labFor({ "/a.mjs": body, "/x/a.mjs": body, "/maps/a.map": '{ "sources": ["a.ts"] }' });
  expect([(await mapOf(lab)).sources, await mapOf(lab, {}, `${O}/x/a.mjs`)]).toEqual([
    [`${O}/maps/a.ts`],
    undefined,
  ]);
  expect([lab.records.length, lab.messages]).toEqual([3, []]);
});
