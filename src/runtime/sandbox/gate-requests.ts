// A sandbox's imports and requests, on their way to the gate. Each costs the app time, memory and a line in the audit
// log, so one sandbox has one allowance for all its versions and processes.

import { setTimeout as sleep } from "node:timers/promises";
import { Slots } from "../../common/async/slots.js";
import { quoted } from "../../common/messages/printable.js";
import { systemCodeOf } from "../../common/messages/problem.js";
import { type Denial, describeDenial } from "../../errors.js";
import { LONGEST_URL } from "../../isolation/grants/fetch.js";
import type { AssetRequest, AssetUser } from "../../protocol/assets.js";
import type { CallLinker, IsolatedAnswer, IsolatedImport } from "../../protocol/linker-calls.js";
import { type FetchRequest, type FromSandbox, MAX_MESSAGE_BYTES } from "../../sandbox/messages.js";
import { limitError } from "../../sandbox/values.js";
import { Assets } from "../assets.js";
import type { FollowerRuntime } from "../follower.js";

/** Requests are spaced out by these milliseconds, once a sandbox has used up its first two seconds. */
const [BURST_MS, REQUEST_MS, DENIAL_MS] = [2000, 5, 100];
/** Each of these adds one more millisecond: characters of a URL, and bytes of code. */
const [URL_A_MS, CODE_A_MS] = [200, 10_000];
/** The gate keeps each file that it has admitted, and another query makes another file. */
const [FILES_AN_HOUR, BYTES_AN_HOUR, HOUR_MS] = [2000, 64 * 1024 * 1024, 3_600_000];
const MOST_FETCHES = 16;
const MOST_WARNINGS = 100;

export class GateRequests {
  readonly #runtime: FollowerRuntime;
  readonly #call: CallLinker;
  readonly #assets: Assets;
  /** By this name the gate gives up a download when the sandbox is closed. */
  readonly #follower: string;
  /** One at a time, so that each is counted before the next is downloaded. */
  readonly #downloads = new Slots(1);
  readonly #fetches = new Slots(MOST_FETCHES);
  readonly #files = new Set<string>();
  readonly #warned = new Set<string>();
  #hour = { since: performance.now(), files: 0, bytes: 0 };
  #nextAt = 0;

  constructor(runtime: FollowerRuntime, call: CallLinker, specifier: string, closed: AbortSignal) {
    this.#runtime = runtime;
    this.#call = call;
    this.#follower = runtime.startFollowing({ specifier }, closed);
    this.#assets = new Assets(((name, asked) =>
      name === "asset" ? this.#asset(asked as AssetRequest) : call(name, asked)) as CallLinker);
  }

  noteAssets(user: AssetUser): void {
    this.#assets.register(user);
  }

  /** `ended` aborts with the process that asks. */
  import(asked: IsolatedImport, ended: AbortSignal): Promise<IsolatedAnswer> {
    return this.#downloads.run(async () => {
      await this.#takeTurn(asked.specifier + (asked.type ?? ""), ended);
      this.#requireAllowance();
      const started = performance.now();
      const answer = await this.#call("requestFromIsolated", { ...asked, follower: this.#follower });
      // A graph that is denied counts toward no allowance, and may have cost the gate as much as any.
      if ("denial" in answer) this.#spend(Math.min(performance.now() - started, BURST_MS));
      if ("denial" in answer) return { ...answer, denial: this.#told(answer.denial, asked.specifier) };
      for (const { url, size } of answer.sandbox?.modules ?? []) this.#count(url, size);
      return answer;
    });
  }

  fetch(
    request: FetchRequest,
    milliseconds: number,
    ended: AbortSignal,
  ): Promise<ReturnType<FromSandbox["fetch"]>> {
    const { parent, url, ...options } = request;
    return this.#fetches.run(async () => {
      await this.#takeTurn(url, ended);
      const sending = new AbortController();
      const abort = (): void => sending.abort();
      const late = setTimeout(abort, milliseconds).unref();
      ended.addEventListener("abort", abort);
      try {
        const response = await this.#assets.networkOf(parent)(new URL(url), {
          ...options,
          signal: sending.signal,
        } as RequestInit);
        if ("denial" in response) return { denial: this.#told(response.denial, url) };
        const { status, statusText, headers, body } = response;
        return { status, statusText, headers: [...headers], body: body && (await readBody(body)) };
      } catch (error) {
        if (systemCodeOf((error as Error).cause) !== "ERR_ACCESS_DENIED") throw error;
        const [reason, hint] = [
          "The app sends a sandbox's requests, and may not use the network.",
          'Add "net": true to "permissions".',
        ];
        return { denial: this.#told({ code: "CAPABILITY_DENIED", url, chain: [], reason, hint }, url) };
      } finally {
        clearTimeout(late);
        ended.removeEventListener("abort", abort);
      }
    });
  }

  #asset(asked: AssetRequest): Promise<unknown> {
    return this.#downloads.run(async () => {
      this.#requireAllowance();
      const answer = await this.#call("asset", { ...asked, isSandbox: true });
      if ("denial" in answer) return { ...answer, denial: this.#told(answer.denial, asked.url) };
      if (answer.bytes) this.#count(asked.url, answer.bytes.length);
      return answer;
    });
  }

  async #takeTurn(url: string, ended: AbortSignal): Promise<void> {
    ended.throwIfAborted();
    if (url.length > LONGEST_URL) throw limitError(`A URL may have ${LONGEST_URL} characters at most.`);
    const wait = this.#spend(REQUEST_MS + url.length / URL_A_MS);
    if (wait > 0) await sleep(wait, undefined, { ref: false });
    ended.throwIfAborted();
  }

  /** Gives how long the next request must wait. */
  #spend(milliseconds: number): number {
    const now = performance.now();
    this.#nextAt = Math.max(this.#nextAt, now - BURST_MS) + milliseconds;
    return this.#nextAt - now;
  }

  #requireAllowance(): void {
    const now = performance.now();
    if (now - this.#hour.since > HOUR_MS) this.#hour = { since: now, files: 0, bytes: 0 };
    if (this.#hour.files >= FILES_AN_HOUR || this.#hour.bytes >= BYTES_AN_HOUR)
      throw limitError(
        `A sandbox may load ${FILES_AN_HOUR} new files an hour as it runs, with ${BYTES_AN_HOUR} bytes in all. Import them statically.`,
      );
  }

  #count(url: string, size: number): void {
    this.#spend(size / CODE_A_MS);
    if (this.#files.has(url)) return;
    this.#files.add(url);
    this.#hour.files++;
    this.#hour.bytes += size;
  }

  /** A denial names the app's files and rules. So the app gets it as a warning, and the module only its code. */
  #told(denial: Denial, asked: string): Denial {
    const whole = describeDenial(denial);
    this.#spend(DENIAL_MS);
    if (this.#warned.size < MOST_WARNINGS && !this.#warned.has(whole)) {
      this.#warned.add(whole);
      this.#runtime.warn(
        `A request of a sandbox was denied, and the sandbox runs on. ${whole.replace(/\.?\n\s*/g, ". ")}`,
      );
    }
    const url = asked.slice(0, 200);
    const hint = "The app's warnings and its audit log have the cause.";
    return {
      code: denial.code,
      url,
      chain: [],
      reason: `This sandbox may not load or fetch ${quoted(url)}.`,
      hint,
    };
  }
}

async function readBody(body: ReadableStream<Uint8Array>): Promise<Uint8Array> {
  const chunks: Uint8Array[] = [];
  let size = 0;
  for await (const chunk of body) {
    size += chunk.length;
    if (size > MAX_MESSAGE_BYTES)
      throw limitError(`A response to a sandbox may have ${MAX_MESSAGE_BYTES} bytes at most.`);
    chunks.push(chunk);
  }
  return Buffer.concat(chunks);
}
