// Whatever leads the gate to a sandbox's code, only small JavaScript is read in the app's process.
import { beforeEach, expect, test, vi } from "vitest";
import { findingsOf, ParsedProgram } from "../../../src/compile/program.ts";
import { isMissing } from "../../../src/core/needs.ts";
import { readOutside } from "../../../src/sandbox/reader/reader.ts";
import { KeptReads } from "../../../src/service/kept-reads.ts";
import { SandboxParser } from "../../../src/service/sandbox-parser.ts";

vi.mock("../../../src/sandbox/reader/reader.ts", () => ({ readOutside: vi.fn() }));
beforeEach(() => void readOutside.mockReset());

const source = (text, format = "module", name = "a") => [
  Buffer.from(text),
  { format, charset: "utf-8", isStated: false },
  `https://a.example/${name}`,
];
const outcomeOf = (work) => {
  try {
    return work() && "read";
  } catch (error) {
    return isMissing(error) ? "left" : error.code;
  }
};
const fill = (parser) => parser.filling(() => undefined)({ needs: [] });
const answerWith = (read) =>
  readOutside.mockImplementation(async (tasks, _, take) =>
    tasks.findIndex((task, index) => !take(read(task), index)),
  );

test.for([
  ["read", "export {};", "module"],
  ["read", "[]", "json"],
  ["read", " ".repeat(1e6), "data"],
  ["left", " ".repeat(20_000), "module"],
  ["left", "[".repeat(5000), "module"],
  ["left", "export {};", "typescript"],
  ["left", "\0asm", "wasm"],
  ["left", "a {}", "css"],
])("case %#: it is %s", ([expected, text, format]) => {
  expect(outcomeOf(() => new SandboxParser(new KeptReads()).parse(...source(text, format)))).toBe(expected);
});

test("many small files are left too, and so is the question whether text is JavaScript", () => {
  const parser = new SandboxParser(new KeptReads());
  const outcomes = Array.from({ length: 10 }, (_, n) =>
    outcomeOf(() => parser.parse(...source(" ".repeat(16_384), "module", n))),
  );
  expect(outcomes).toEqual([...Array(8).fill("read"), "left", "left"]);
  expect(outcomeOf(() => parser.isJavaScript("1"))).toBe("left");
});

test("a later import finds what was read, and what was over a limit, with no process", async () => {
  const kept = new KeptReads();
  const files = ["good", "bad", "after"].map((name) => source("export {};", "typescript", name));
  answerWith(({ url }) =>
    url.endsWith("bad")
      ? { overLimit: "too much" }
      : { findings: findingsOf(new ParsedProgram(...source(""))) },
  );
  const outcomesWith = (parser) => files.map((file) => outcomeOf(() => parser.parse(...file)));
  const first = new SandboxParser(kept);
  outcomesWith(first);
  await fill(first);
  expect(outcomesWith(first)).toEqual(["read", "LIMIT_EXCEEDED", "LIMIT_EXCEEDED"]);
  expect(outcomesWith(new SandboxParser(kept))).toEqual(["read", "LIMIT_EXCEEDED", "left"]);
  expect(readOutside).toHaveBeenCalledTimes(1);
});

test("what is kept has a bound, and what was used last stays", () => {
  const kept = new KeptReads();
  const findings = { code: "x".repeat(25 << 20), writtenAssets: { sites: [] } };
  for (const key of ["a", "b"]) kept.set(key, { findings });
  kept.get("a");
  kept.set("c", { findings });
  expect(["a", "b", "c"].filter((key) => kept.get(key))).toEqual(["a", "c"]);
});
