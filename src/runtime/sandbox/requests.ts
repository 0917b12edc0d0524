// Answers what a sandbox asks of the app. The sandbox may be out of its compartment, so each request is built anew from
// checked parts, and none can make the app or the gate work without bound.

import { setTimeout as sleep } from "node:timers/promises";
import { fields, list, oneOf, optionalText, text } from "../../common/json/untrusted.js";
import { printable, printableLines } from "../../common/messages/printable.js";
import { redactUrl } from "../../common/messages/redact.js";
import type { SandboxLimits } from "../../core/policy/document.js";
import { lowerLimits } from "../../core/policy/isolation/sandbox-limits.js";
import { LONGEST_URL } from "../../isolation/grants/fetch.js";
import type { CallLinker, IsolatedAnswer, IsolatedImport } from "../../protocol/linker-calls.js";
import type { SandboxModule } from "../../protocol/sandboxes.js";
import { type FetchRequest, type FromSandbox, MAX_MESSAGE_BYTES, PRINTERS } from "../../sandbox/messages.js";
import { Assets } from "../assets.js";
import type { SandboxOptions } from "./types.js";

/** Each import and each `fetch` is a record in the audit log. This is 200 a second, after the first 100. */
const [GATE_REQUEST_MS, GATE_BURST_MS] = [5, 500];
/** The gate keeps something of each module that it has admitted, and a query makes a new one. */
const MOST_MODULES = 20_000;
const MOST_IMPORTS = 1000;
const MOST_CODE = 64 * 1024 * 1024;
const PRINTED_A_SECOND = 256 * 1024;
/** A request is given up once no call can still be waiting for it. */
const FETCH_GRACE_MS = 1000;

/** The process that asks. */
export interface Asker {
  /** It aborts when the process ends. */
  signal: AbortSignal;
  /** Settles once the process is under the limits as they are now. */
  applyLimits(): Promise<void>;
}

/** What one version has loaded and used, over all of its processes. */
export class Requests {
  limits: SandboxLimits;
  /** The modules that its `import()` calls have led to. */
  readonly imported = new Set<string>();
  readonly #call: CallLinker;
  readonly #host: NonNullable<SandboxOptions["host"]>;
  readonly #assets: Assets;
  readonly #label: string;
  /** Only these may be named as the maker of a request. */
  readonly #modules = new Set<string>();
  #code = 0;
  #importing: Promise<unknown> = Promise.resolve();
  #nextGateRequest = 0;
  #printed = { since: Number.NEGATIVE_INFINITY, size: 0 };

  constructor(call: CallLinker, modules: SandboxModule[], { host = {}, ...caps }: SandboxOptions) {
    const [root] = modules as [SandboxModule];
    this.#call = call;
    this.#host = host;
    this.#label = `[${printable(redactUrl(root.meta.url))}] `;
    this.#assets = new Assets(((name, asked) =>
      call(
        name,
        name === "asset" ? ({ ...(asked as object), isSandbox: true } as never) : asked,
      )) as CallLinker);
    this.limits = lowerLimits(root.compartment.sandbox as SandboxLimits, caps);
    this.#note(modules);
  }

  /** Throws when the request is malformed. Gives the work that answers it. */
  accept(name: Exclude<keyof FromSandbox, "crash"> | string, argument: unknown, asker: Asker): () => unknown {
    switch (name) {
      case "host": {
        const [written, values] = list(argument);
        const [key, given] = [oneOf(Object.keys(this.#host), written), list(values)];
        return () => this.#host[key]?.(...given);
      }
      case "import": {
        const { specifier, parent, type, takesData } = fields(argument);
        const asked = {
          specifier: text(specifier),
          parent: this.#own(parent),
          type: optionalText(type),
          takesData: takesData === true,
        };
        return () => this.#importInTurn(asked, asker);
      }
      case "fetch": {
        const { parent, url, method, headers, body } = fields(argument);
        const request: FetchRequest = {
          parent: this.#own(parent),
          url: text(url),
          method: text(method),
          headers: list(headers).map((pair) => [text(list(pair)[0]), text(list(pair)[1])]),
          body: body instanceof Uint8Array ? body : optionalText(body),
        };
        return () => this.#fetch(request, asker.signal);
      }
      case "print": {
        const [printer, line] = [oneOf(PRINTERS, list(argument)[0]), text(list(argument)[1])];
        return () => this.#print(printer, line);
      }
      default:
        throw new Error("it names no known call");
    }
  }

  #own(parent: unknown): string {
    if (!this.#modules.has(text(parent))) throw new Error("it speaks for a module that it has not loaded");
    return parent as string;
  }

  #note(modules: SandboxModule[]): void {
    for (const { url, code, assets, compartment } of modules) {
      if (!this.#modules.has(url) && "text" in code) this.#code += code.text.length;
      this.#modules.add(url);
      if (assets) this.#assets.register(assets);
      this.limits = lowerLimits(this.limits, compartment.sandbox);
    }
  }

  async #pace(signal: AbortSignal): Promise<void> {
    const now = performance.now();
    this.#nextGateRequest = Math.max(this.#nextGateRequest + GATE_REQUEST_MS, now - GATE_BURST_MS);
    if (this.#nextGateRequest > now) await sleep(this.#nextGateRequest - now, undefined, { ref: false });
    signal.throwIfAborted();
  }

  /** One at a time, so that each is counted before the next is downloaded. */
  #importInTurn(asked: IsolatedImport, asker: Asker): Promise<IsolatedAnswer> {
    const answer = this.#importing.then(() => this.#import(asked, asker));
    this.#importing = answer.catch(() => undefined);
    return answer;
  }

  async #import(asked: IsolatedImport, { signal, applyLimits }: Asker): Promise<IsolatedAnswer> {
    requireShort(asked.specifier + (asked.type ?? ""));
    if (this.imported.size >= MOST_IMPORTS || this.#modules.size >= MOST_MODULES || this.#code >= MOST_CODE)
      throw overLimit(
        `A version in a sandbox may make ${MOST_IMPORTS} different import() calls, for ${MOST_MODULES} modules and ${MOST_CODE} bytes in all.`,
      );
    await this.#pace(signal);
    const answer = await this.#call("requestFromIsolated", asked);
    if ("denial" in answer || !answer.sandbox) return answer;
    this.imported.add(answer.destination as string);
    this.#note(answer.sandbox.modules);
    await applyLimits();
    return answer;
  }

  async #fetch(
    { parent, url, ...options }: FetchRequest,
    ended: AbortSignal,
  ): Promise<ReturnType<FromSandbox["fetch"]>> {
    requireShort(url);
    await this.#pace(ended);
    const request = new AbortController();
    const abort = (): void => request.abort();
    const late = setTimeout(abort, this.limits.timeout + FETCH_GRACE_MS).unref();
    ended.addEventListener("abort", abort);
    try {
      const response = await this.#assets.networkOf(parent)(new URL(url), {
        ...options,
        signal: request.signal,
      } as RequestInit);
      if ("denial" in response) return response;
      const { status, statusText, headers, body } = response;
      return { status, statusText, headers: [...headers], body: body && (await readBody(body)) };
    } finally {
      clearTimeout(late);
      ended.removeEventListener("abort", abort);
    }
  }

  /** Each line names its sandbox, so that none can pass for a line of the app's. */
  #print(printer: (typeof PRINTERS)[number], line: string): void {
    const now = performance.now();
    if (now - this.#printed.since > 1000) this.#printed = { since: now, size: 0 };
    if (this.#printed.size > PRINTED_A_SECOND) return;
    const lines = printableLines(line.slice(0, LONGEST_URL)).split("\n");
    const shown = lines.map((each) => this.#label + each).join("\n");
    this.#printed.size += shown.length;
    if (this.#printed.size <= PRINTED_A_SECOND) console[printer]("%s", shown);
    else
      console.warn(
        "%s",
        `${this.#label}extmod drops what this sandbox prints for up to a second, since it prints too much.`,
      );
  }
}

function overLimit(message: string): Error {
  return Object.assign(new RangeError(message), { code: "LIMIT_EXCEEDED" });
}

function requireShort(url: string): void {
  if (url.length > LONGEST_URL) throw overLimit(`A URL may have ${LONGEST_URL} characters at most.`);
}

async function readBody(body: ReadableStream<Uint8Array>): Promise<Uint8Array> {
  const chunks: Uint8Array[] = [];
  let size = 0;
  for await (const chunk of body) {
    size += chunk.length;
    if (size > MAX_MESSAGE_BYTES)
      throw overLimit(`A response to a sandbox may have ${MAX_MESSAGE_BYTES} bytes at most.`);
    chunks.push(chunk);
  }
  return Buffer.concat(chunks);
}
