// Seeded properties of each parser that extmod has of its own.
import fc from "fast-check";
import { parse } from "jsonc-parser";
import { describe, expect, test } from "vitest";
import { LineSplitter } from "../../src/audit/lines.ts";
import { parseRunArguments } from "../../src/cli/run-arguments.ts";
import { decodeProps, encodeProps } from "../../src/client/props.ts";
import { decodeText, encodeText } from "../../src/common/files/text-file.ts";
import { checkDepth, mayRepeatKeys } from "../../src/common/json/json.ts";
import { rewriteJson } from "../../src/common/json/rewrite.ts";
import { printable, printableJson } from "../../src/common/messages/printable.ts";
import { redactUrl } from "../../src/common/messages/redact.ts";
import { FrameReader, toFrame } from "../../src/confine/frames.ts";
import { parseCall } from "../../src/confine/untrusted-calls.ts";
import { authorizationFor, readTokens } from "../../src/fetcher/tokens.ts";
import { toEnvironment, withEnvironment } from "../../src/settings/options.ts";
import { hasUseClient } from "../../src/source/directives.ts";
import { isNamespaceImport, scanModule, scanStyleSheet } from "../../src/source/scan.ts";
import { decodePack, encodePack } from "../../src/store/pack.ts";
import { identityMatches } from "../../src/verify/identity.ts";
import { chunksOf, forAll, textOf } from "../helpers/properties.mjs";

const unicode = fc.string({ unit: "binary" });
const cuts = fc.array(fc.nat(), { maxLength: 6 });
const bytes = fc.uint8Array().map((array) => Buffer.from(array));
const keys = textOf(["a", "b", '"', ":", "\\", "{", "[", "//", " "], 3);
const json = fc.letrec((tie) => ({
  value: fc.oneof(
    { maxDepth: 3 },
    fc.boolean(),
    fc.integer(),
    keys,
    fc.array(keys, { maxLength: 2 }),
    tie("object"),
  ),
  object: fc.dictionary(keys, tie("value"), { maxKeys: 3, noNullPrototype: true }),
})).object;
const saving = fc.record({
  encoding: fc.constantFrom("utf-8", "utf-16le", "utf-16be"),
  byteOrderMark: fc.boolean(),
});
const trivia = textOf([" ", "\n", "/* 'use client' * as */", "// import * as x\n"], 3);

describe("files", () => {
  test("text comes back as it was saved, in every encoding", () => {
    forAll(unicode, saving, (rest, form) => {
      const saved = { text: `{ ${rest}`, ...form };
      expect(decodeText(encodeText(saved), "file")).toEqual(saved);
    });
  });

  test("a rewrite holds exactly the new value, and no change keeps every byte", () => {
    forAll(json, json, fc.constantFrom(2, "\t", 0), (before, change, indent) => {
      const text = `// kept\n${JSON.stringify(before, null, indent)}\n`;
      const after = { ...before, ...change };
      expect(rewriteJson(text, before)).toBe(text);
      expect(JSON.stringify(parse(rewriteJson(text, after)))).toBe(JSON.stringify(after));
    });
  });

  test("a repeated key is never missed", () => {
    forAll(json, keys, fc.constantFrom("", " ", "\n\t"), (value, key, gap) => {
      const pair = `${JSON.stringify(key)}${gap}:${JSON.stringify(value)}`;
      const text = `{"outer":{${pair},${pair}}}`;
      expect(mayRepeatKeys(text, JSON.parse(text))).toBe(true);
    });
  });

  test("depth counts brackets, but none in strings or comments", () => {
    const depthOf = (value) =>
      typeof value === "object" ? 1 + Math.max(0, ...Object.values(value).map(depthOf)) : 0;
    forAll(json, (value) => {
      const check = (limit) => () =>
        checkDepth(`/* [[[[[ */ ${JSON.stringify(value)}`, "file", { value: limit, setting: "it" });
      expect(check(depthOf(value))).not.toThrow();
      expect(check(depthOf(value) - 1)).toThrow("LIMIT_EXCEEDED");
    });
  });

  test("a log gives the same lines however it is encoded, ended and cut", () => {
    const line = unicode.map((text) => `{ ${text.replace(/[\r\n]/g, "")}`);
    forAll(
      fc.array(line, { maxLength: 4 }),
      fc.constantFrom("\n", "\r\n", "\r"),
      saving,
      cuts,
      (lines, end, form, places) => {
        const seen = [];
        const splitter = new LineSplitter((text) => seen.push(text));
        for (const chunk of chunksOf(
          encodeText({ text: lines.map((text) => text + end).join(""), ...form }),
          places,
        ))
          splitter.push(chunk);
        splitter.end();
        expect(seen).toEqual(lines);
      },
    );
  });

  test("a pack comes back whole, and a change to its index empties it", () => {
    const modules = fc.uniqueArray(
      fc.tuple(
        unicode,
        fc.record({ bytes, imports: fc.array(unicode, { maxLength: 3 }) }, { noNullPrototype: true }),
      ),
      { selector: ([digest]) => digest, maxLength: 4 },
    );
    forAll(modules, fc.nat(), (entries, place) => {
      const file = encodePack(new Map(entries));
      expect([...decodePack(file)]).toEqual(entries);
      file[place % file.indexOf("\n")] ^= 1;
      expect(decodePack(file).size).toBe(0);
    });
  });
});

describe("source", () => {
  test('"use client" counts in the directive prologue, and nowhere else', () => {
    const directive = fc.constantFrom('"use strict";', "'other'\n", "");
    forAll(
      trivia,
      directive,
      trivia,
      fc.constantFrom('"use client";', "'use client'\n"),
      (a, first, b, mark) => {
        expect(hasUseClient(a + first + b + mark)).toBe(true);
        for (const code of [
          `${a}run();${b}${mark}`,
          `${a}"use client".length;`,
          `${a}${first}${b}export {};`,
        ])
          expect(hasUseClient(code), code).toBe(false);
      },
    );
  });

  test("only import * as can inspect an error", () => {
    forAll(
      trivia,
      trivia,
      fc.constantFrom("* as all from", "{ a } from", "a, * as all from", "a from", ""),
      (a, b, clause) => {
        const code = `${a}import ${b}${clause} "x";`;
        expect(isNamespaceImport(code, scanModule(code).imports[0])).toBe(clause.startsWith("*"));
      },
    );
  });

  test("each form of @import is found, and none in a comment", () => {
    const forms = fc.constantFrom(
      (url) => `"${url}"`,
      (url) => `url(${url})`,
      (url) => `URL( '${url}' ) screen`,
    );
    forAll(
      fc.array(fc.tuple(forms, fc.constantFrom("./a.css", "/b.css", "https://c.test/c.css")), {
        maxLength: 4,
      }),
      (rules) => {
        const css = rules.map(([form, url]) => `/* @import "no.css"; */ @import ${form(url)};`).join("\n");
        expect(scanStyleSheet(css).imports.map(({ specifier }) => specifier)).toEqual(
          rules.map(([, url]) => url),
        );
      },
    );
  });

  test("props come back equal after JSON", () => {
    forAll(
      fc.anything({ withBigInt: true, withDate: true, withMap: true, withSet: true, maxDepth: 3 }),
      (value) => {
        const back = decodeProps(JSON.parse(JSON.stringify(encodeProps(value, () => expect.unreachable()))));
        expect(back).toEqual(value);
      },
    );
  });
});

describe("secrets and terminals", () => {
  test("a token goes to its own host and port only", () => {
    const hosts = fc.constantFrom(
      "a.test",
      "A.test:443",
      "a.test:8443",
      "b.a.test",
      "a.test.evil.test",
      "[::1]:8443",
    );
    forAll(textOf(["t", "@", "=", "/", "x"]), hosts, hosts, (secret, owner, asked) => {
      const tokens = readTokens({ EXTMOD_AUTH_TOKENS: ` ;s${secret}@${owner} ` }, () => expect.unreachable());
      const url = new URL(`https://${asked}/`);
      expect(authorizationFor(tokens, url)).toBe(
        new URL(`https://${owner}`).host === url.host ? `Bearer s${secret}` : undefined,
      );
    });
  });

  test("a secret never survives redaction, wherever it stands", () => {
    const name = fc.constantFrom("token", "X-Amz-Signature", "sig", "api_key", "access%5Ftoken", "Password");
    const others = textOf(["v=1&", "a&", "b=&", "next=/x&"], 3);
    forAll(
      name,
      others,
      others,
      fc.constantFrom("", "me:hunter2@", "hunter2@"),
      (secret, before, after, user) => {
        const redacted = redactUrl(`https://${user}a.test/p@1?${before}${secret}=hunter2&${after}`);
        expect(redacted).not.toContain("hunter2");
        expect(redacted).toContain(`a.test/p@1?${before}${secret}=`);
      },
    );
  });

  test("no control character reaches a terminal, and JSON keeps its value", () => {
    forAll(
      fc.oneof(unicode, textOf(["\u001b", "\u009b", "\r", "\u202e", "\u2028", "\u007f", "é", "😀"])),
      (text) => {
        expect(printable(text) + printableJson(text)).not.toMatch(/[\p{Cc}\p{Bidi_Control}\u2028\u2029]/u);
        expect(JSON.parse(printableJson(text))).toBe(text);
      },
    );
  });

  test("an identity with no * matches itself alone, and a * before the end never crosses an @", () => {
    const part = textOf(["a", ".", "+", "(", "\\", "/", "$", "|", "?", "\n"], 4);
    forAll(part, part, part, (a, b, c) => {
      expect(identityMatches(a, b)).toBe(a === b);
      expect(identityMatches(`${a}*/x`, `${a}${b}/x`)).toBe(true);
      expect(identityMatches(`${a}*/x`, `${a}${b}@${c}/x`)).toBe(false);
    });
  });
});

describe("commands and messages", () => {
  test("whatever follows the script reaches it untouched", () => {
    const flags = fc.constantFrom(
      ["--strict"],
      ["-ll", "warn"],
      ["--cache-dir=x"],
      ["--require", "a.cjs"],
      ["--inspect"],
    );
    forAll(
      fc.array(flags, { maxLength: 4 }),
      fc.array(
        fc.oneof(
          unicode,
          flags.map(([flag]) => flag),
        ),
      ),
      (before, after) => {
        const { program, nodeFlags, options } = parseRunArguments([...before.flat(), "app.mjs", ...after]);
        expect(program).toEqual(["app.mjs", ...after]);
        expect(nodeFlags).toEqual(
          before.filter(([flag]) => flag === "--require" || flag === "--inspect").flat(),
        );
        expect(options.strict === true).toBe(before.flat().includes("--strict"));
      },
    );
  });

  test("options reach a child process unchanged", () => {
    const scope = fc.constantFrom("https://a.test/", "http://b.test:8080/x/");
    const model = {
      strict: fc.constant(true),
      reload: fc.boolean(),
      logLevel: fc.constantFrom("warn", "debug"),
      loaderTimeoutMs: fc.integer({ min: 1 }),
      allowImport: fc.array(scope, { minLength: 1, maxLength: 3 }),
    };
    forAll(fc.record(model, { requiredKeys: [] }), (options) =>
      expect(withEnvironment({}, toEnvironment(options))).toEqual({ ...options }),
    );
  });

  test("frames survive any cutting, and one over the limit is refused at its header", () => {
    forAll(fc.array(bytes, { maxLength: 5 }), cuts, (messages, places) => {
      const reader = new FrameReader(1000);
      expect(
        chunksOf(Buffer.concat(messages.map(toFrame)), places).flatMap((chunk) => reader.push(chunk)),
      ).toEqual(messages);
      expect(() => reader.push(toFrame(Buffer.alloc(1001)).subarray(0, 4))).toThrow("limit");
    });
  });

  test("a call from a confined program keeps only its known fields, as text", () => {
    const field = fc.oneof({ arbitrary: unicode, weight: 8 }, fc.jsonValue({ maxDepth: 1 }));
    let accepted = 0;
    forAll(
      fc.record({
        specifier: field,
        parent: field,
        mode: fc.constantFrom("static", "dynamic", "survey", "refresh"),
        realm: field,
      }),
      (argument) => {
        const frame = Buffer.from(JSON.stringify({ id: 1, name: "link", argument }));
        const { specifier, parent, mode } = argument;
        if (
          typeof specifier !== "string" ||
          typeof parent !== "string" ||
          !["static", "dynamic"].includes(mode)
        )
          return expect(() => parseCall(frame)).toThrow();
        accepted++;
        return expect(parseCall(frame).argument).toEqual({ specifier, parent, mode });
      },
    );
    expect(accepted).toBeGreaterThan(100);
  });
});
