// Reads a sandbox's code for the gate. The gate cannot wait, so where that takes esbuild, it is told that something
// is missing, and is asked again once esbuild has run outside.

import { hash } from "node:crypto";
import type { TransformOptions } from "esbuild";
import { refuse } from "../common/messages/refusal.js";
import type { Address } from "../common/url/address.js";
import { ParsedProgram } from "../compile/program.js";
import { isJavaScript, type Transform } from "../compile/transform.js";
import { missing } from "../core/needs.js";
import type { Parser, Program } from "../core/program.js";
import type { Fill } from "../protocol/needs.js";
import type { Compiled } from "../sandbox/compiler.js";

/** It serves one import. */
export class SandboxParser implements Parser {
  readonly #waiting = new Map<string, [string, TransformOptions]>();
  readonly #done = new Map<string, Compiled>();
  /** After one file has passed a limit, the graph is denied, and no other is compiled. */
  #failure: Compiled | undefined;

  parse(...[bytes, reading, url, listed]: Parameters<Parser["parse"]>): Program {
    return new ParsedProgram(bytes, reading, url, listed, this.#transformOf(url));
  }

  isJavaScript(text: string): boolean {
    return isJavaScript(text, this.#transformOf("A sandbox's module"));
  }

  /** As `download`, with a sandbox's limits. It also does what `parse` has found missing. */
  filling(download: Fill): Fill {
    return async (job) => {
      for (const [key, task] of this.#waiting) {
        const { compileOutside } =
          require("../sandbox/compiler.js") as typeof import("../sandbox/compiler.js");
        const compiled = this.#failure ?? (await compileOutside(...task));
        if ("overLimit" in compiled) this.#failure = compiled;
        this.#done.set(key, compiled);
      }
      this.#waiting.clear();
      const needs = job.needs.filter(({ kind }) => kind !== "compile");
      return needs.length > 0 ? download({ ...job, needs, isSandbox: true }) : { outcomes: new Map() };
    };
  }

  #transformOf(url: string): Transform {
    return (text, options) => {
      const key = hash("sha256", JSON.stringify(options) + text);
      const compiled = this.#done.get(key);
      if (!compiled) {
        this.#waiting.set(key, [text, options]);
        throw missing({ url: key as Address, kind: "compile" });
      }
      if ("code" in compiled) return compiled.code;
      if ("errors" in compiled) throw Object.assign(new Error("esbuild cannot parse it."), compiled);
      const reason = `${url} cannot be compiled for a sandbox, because esbuild needs ${compiled.overLimit} for it.`;
      throw refuse("LIMIT_EXCEEDED", url, reason, "Publish it as JavaScript.");
    };
  }
}
