// Reads a sandbox's code for the gate. A little plain JavaScript is lexed at once. For anything else the gate is told
// that something is missing, and is asked again once another process has read it.

import { hash } from "node:crypto";
import { setTimeout as sleep } from "node:timers/promises";
import { refuse } from "../common/messages/refusal.js";
import type { Address } from "../common/url/address.js";
import { findingsOf, ParsedProgram } from "../compile/program.js";
import { isMissing, missing } from "../core/needs.js";
import type { Parser, Program } from "../core/program.js";
import type { Fill } from "../protocol/needs.js";
import { MOST_SITES, type Read, sitesIn, type Task } from "../sandbox/reader/tasks.js";
import type { KeptReads } from "./kept-reads.js";

/** No code of this size costs much. The first is for one file, and the second for one import. */
const [SMALL_FILE, SMALL_GRAPH] = [16 * 1024, 128 * 1024];
const READING_MS = 30_000;
/** A hostile graph can take the gate many rounds. After a long one, it leaves the thread to others for longer. */
const [LONG_ROUND_MS, REST] = [50, 3];

/** It serves one import. */
export class SandboxParser implements Parser {
  readonly #kept: KeptReads;
  /** This import's own, which cannot be dropped before it ends. */
  readonly #reads = new Map<string, Read>();
  readonly #waiting = new Map<string, Task>();
  #lexed = 0;
  #sites = 0;
  #remainingMs = READING_MS;
  #roundStart = performance.now();

  constructor(kept: KeptReads) {
    this.#kept = kept;
  }

  parse(...[bytes, reading, url]: Parameters<Parser["parse"]>): Program {
    const key = hash("sha256", JSON.stringify([hash("sha256", bytes), reading, url]));
    const read = this.#readOf(key, { bytes, reading, url }, url);
    if (!("findings" in read)) throw new Error("A module was read as something else.");
    const program = new ParsedProgram(bytes, reading, url, undefined, read.findings);
    if (read.compiled) this.#kept.compiled.set(program, read.compiled);
    return program;
  }

  isJavaScript(text: string): boolean {
    const read = this.#readOf(hash("sha256", `text ${text}`), { text }, "A sandbox's module");
    return "isJavaScript" in read && read.isJavaScript;
  }

  /** As `download`, with a sandbox's limits. It also has all read that `parse` has found missing. */
  filling(download: Fill): Fill {
    return async (job) => {
      const roundMs = performance.now() - this.#roundStart;
      if (roundMs > LONG_ROUND_MS && this.#sites > 0) await sleep(REST * Math.min(roundMs, 1000));
      await this.#readWaiting();
      const needs = job.needs.filter(({ kind }) => kind !== "compile");
      const result =
        needs.length > 0 ? await download({ ...job, needs, isSandbox: true }) : { outcomes: new Map() };
      this.#roundStart = performance.now();
      return result;
    };
  }

  /** Throws a refusal, or `Missing`. */
  #readOf(key: string, task: Task, url: string): Read {
    const found = this.#reads.has(key) ? undefined : (this.#kept.get(key) ?? this.#lexAtOnce(key, task));
    const read = found ? this.#take(key, found) : this.#reads.get(key);
    if (!read) {
      this.#waiting.set(key, task);
      throw missing({ url: key as Address, kind: "compile" });
    }
    if ("lacksEsbuild" in read)
      throw refuse(
        "UNSUPPORTED_TYPE",
        url,
        `${url} needs esbuild, and this deployment lacks it.`,
        "Install esbuild beside the app.",
      );
    if (!("overLimit" in read)) return read;
    const reason = `${url} cannot be read for a sandbox. It takes ${read.overLimit}.`;
    throw refuse(
      "LIMIT_EXCEEDED",
      url,
      reason,
      "Ask its author to publish it as JavaScript, in smaller files.",
    );
  }

  #take(key: string, read: Read): Read {
    this.#sites += "findings" in read ? sitesIn(read.findings) : 0;
    const taken = this.#sites > MOST_SITES ? { overLimit: `its graph past ${MOST_SITES} imports` } : read;
    this.#reads.set(key, taken);
    return taken;
  }

  #lexAtOnce(key: string, task: Task): Read | undefined {
    if ("text" in task) return undefined;
    const { bytes, reading, url } = task;
    // Nothing looks into a file that cannot be a module.
    const isData = reading.format === "data" || typeof reading.format === "object";
    const isPlain = ["module", "json", "commonjs"].includes(reading.format as string);
    if (!isData && !(isPlain && bytes.length <= SMALL_FILE && this.#lexed < SMALL_GRAPH)) return undefined;
    this.#lexed += isData ? 0 : bytes.length;
    try {
      const findings = findingsOf(
        new ParsedProgram(bytes as Buffer, reading, url, undefined, () => {
          throw missing();
        }),
      );
      this.#kept.set(key, { findings });
      return { findings };
    } catch (error) {
      if (isMissing(error)) return undefined;
      throw error;
    }
  }

  /** Once one file has passed a limit, the graph is denied, and no other is read. */
  async #readWaiting(): Promise<void> {
    const keys = [...this.#waiting.keys()];
    if (keys.length === 0) return;
    const { readOutside } =
      require("../sandbox/reader/reader.js") as typeof import("../sandbox/reader/reader.js");
    let last: Read | undefined;
    this.#remainingMs -= await readOutside(
      [...this.#waiting.values()],
      Math.max(0, this.#remainingMs),
      (read, index) => {
        this.#kept.set(keys[index] as string, read);
        last = this.#take(keys[index] as string, read);
        return !("overLimit" in last);
      },
    );
    for (const key of keys) if (!this.#reads.has(key)) this.#reads.set(key, last as Read);
    this.#waiting.clear();
  }
}
