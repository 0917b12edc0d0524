// Answers what one version of a module asks of the app. Its code may be out of its compartment, so each request is
// built anew from checked parts.

import { fields, list, oneOf, optionalText, text } from "../../common/json/untrusted.js";
import { printable, printableLines } from "../../common/messages/printable.js";
import { redactUrl } from "../../common/messages/redact.js";
import type { SandboxLimits } from "../../core/policy/document.js";
import { lowerLimits } from "../../core/policy/isolation/sandbox-limits.js";
import type { Destination } from "../../protocol/destinations.js";
import type { IsolatedAnswer, IsolatedImport } from "../../protocol/linker-calls.js";
import type { SandboxModule } from "../../protocol/sandboxes.js";
import { type FetchRequest, LONGEST_PRINTED, PRINTERS } from "../../sandbox/messages.js";
import type { GateRequests } from "./gate-requests.js";
import type { SandboxOptions } from "./types.js";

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

export class Requests {
  /** The lowest that any of its modules has. */
  limits: SandboxLimits;
  /** Its static graph, as a process gets it. */
  readonly modules: SandboxModule[];
  /** The modules that its `import()` calls have led to. */
  readonly imported = new Set<string>();
  readonly #gate: GateRequests;
  readonly #host: NonNullable<SandboxOptions["host"]>;
  readonly #label: string;
  /** A URL or a key of the policy may hold a token, so a process knows each by a number. */
  readonly #numbers = new Map<string, string>();
  /** Each module that it has, by its number. Only these may be named as the maker of a request. */
  readonly #urls = new Map<string, string>();
  #printed = { since: Number.NEGATIVE_INFINITY, size: 0 };

  constructor(gate: GateRequests, modules: SandboxModule[], { host = {}, ...caps }: SandboxOptions) {
    const [root] = modules as [SandboxModule];
    this.#gate = gate;
    this.#host = host;
    this.#label = `[${printable(redactUrl(root.meta.url))}] `;
    this.limits = lowerLimits(root.compartment.sandbox as SandboxLimits, caps);
    this.modules = modules.map(this.#take, this);
  }

  /** Throws when the request is malformed. Gives the work that answers it. */
  accept(name: string, argument: unknown, asker: Asker): () => unknown {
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
          parent: this.#urlOf(parent),
          type: optionalText(type),
          takesData: takesData === true,
        };
        return () => this.#import(asked, asker);
      }
      case "fetch": {
        const { parent, url, method, headers, body } = fields(argument);
        const request: FetchRequest = {
          parent: this.#urlOf(parent),
          url: text(url),
          method: text(method),
          headers: list(headers).map((pair) => [text(list(pair)[0]), text(list(pair)[1])]),
          body: body instanceof Uint8Array ? body : optionalText(body),
        };
        return () => this.#gate.fetch(request, this.limits.timeout + FETCH_GRACE_MS, asker.signal);
      }
      case "print": {
        const [printer, line] = [oneOf(PRINTERS, list(argument)[0]), text(list(argument)[1])];
        return () => this.#print(printer, line);
      }
      default:
        throw new Error("it names no known call");
    }
  }

  #urlOf(number: unknown): string {
    const url = this.#urls.get(text(number));
    if (url === undefined) throw new Error("it speaks for a module that it has not loaded");
    return url;
  }

  #numberOf(secret: string): string {
    const number = this.#numbers.get(secret) ?? String(this.#numbers.size);
    this.#numbers.set(secret, number);
    return number;
  }

  #concealed(destination: Destination): Destination {
    return typeof destination === "string" ? this.#numberOf(destination) : destination;
  }

  /** Notes an admitted module, and gives what a process is to know of it. */
  #take({ url, name, meta, compartment, edges, assets, ...module }: SandboxModule): SandboxModule {
    this.#urls.set(this.#numberOf(url), url);
    this.limits = lowerLimits(this.limits, compartment.sandbox);
    if (assets) this.#gate.noteAssets(assets);
    const entries = compartment.entries.map((entry) => ({ ...entry, key: redactUrl(entry.key) }));
    return {
      ...module,
      url: this.#numberOf(url),
      name: this.#numberOf(name),
      meta: { url: redactUrl(meta.url) },
      compartment: { ...compartment, id: this.#numberOf(compartment.id), entries },
      edges: edges.map(([key, destination]) => [key, this.#concealed(destination)]),
    };
  }

  async #import(asked: IsolatedImport, { signal, applyLimits }: Asker): Promise<IsolatedAnswer> {
    const answer = await this.#gate.import(asked, signal);
    if ("denial" in answer || !answer.sandbox) return answer;
    this.imported.add(answer.destination as string);
    const modules = answer.sandbox.modules.map(this.#take, this);
    await applyLimits();
    return { destination: this.#concealed(answer.destination), sandbox: { ...answer.sandbox, modules } };
  }

  /** Each line names its sandbox, so that none can pass for a line of the app's. */
  #print(printer: (typeof PRINTERS)[number], line: string): void {
    const now = performance.now();
    if (now - this.#printed.since > 1000) this.#printed = { since: now, size: 0 };
    if (this.#printed.size > PRINTED_A_SECOND) return;
    const lines = printableLines(line.slice(0, LONGEST_PRINTED)).split("\n");
    const shown = lines.map((each) => this.#label + each).join("\n");
    this.#printed.size += shown.length;
    if (this.#printed.size <= PRINTED_A_SECOND) console[printer]("%s", shown);
    else
      console.warn(
        "%s",
        `${this.#label}This sandbox prints too much, so extmod drops its output for up to a second.`,
      );
  }
}
