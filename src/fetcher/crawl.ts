import { setImmediate } from "node:timers/promises";
import { Slots } from "../common/async/slots.js";
import type { Entry } from "../common/cache-entry.js";
import { catchRefusal, isRefusal } from "../common/messages/refusal.js";
import { addressOf, isRemote, withoutFragment } from "../common/url/address.js";
import { decodeSource, detectCharset, detectFormat } from "../core/format.js";
import { importerAlong } from "../core/identity.js";
import { type Need, needKey } from "../core/needs.js";
import type { Importer } from "../core/policy/dependencies.js";
import { GraphSize } from "../core/policy/limits.js";
import type { Policy } from "../core/policy/policy.js";
import { addHop, type Hop, isPinned, lastOf, pinnedStretch, planRoute } from "../core/policy/route.js";
import { signatureDemands } from "../core/policy/signature-demands.js";
import { settledFormat } from "../core/reading.js";
import { isFailure, type Job, type JobResult, type Outcome } from "../protocol/needs.js";
import type { Store } from "../store/store.js";
import type { Spend } from "./downloader.js";
import { lexer } from "./late.js";

/** Lexing a larger module here as well as in the gate costs more memory than another round costs time. */
const LARGEST_SCANNED = 1024 * 1024;

/** How many downloads one sandbox may have under way. */
const SANDBOX_DOWNLOADS = 4;

export interface CrawlTools {
  policy: Policy;
  store: Store;
  isVendored(url: string): boolean;
  /** What to request for a route, or undefined when the store already holds a usable answer. */
  needFor(hops: Hop[]): Need | undefined;
  /** Gives undefined when `wanted` turns false before the request is sent. */
  request(need: Need, wanted: () => boolean, spend: Spend): Promise<Outcome | undefined>;
}

/**
 * Fetches what the gate needs and, in parallel, what it will need next. A guess that is wrong
 * costs a request or another round: the gate alone decides what is admitted.
 */
export class Crawl {
  readonly #tools: CrawlTools;
  readonly #job: Job;
  readonly #result: JobResult = { outcomes: new Map() };
  readonly #needs = new Map<string, Need | undefined>();
  readonly #started = new Map<string, Promise<Outcome | undefined>>();
  readonly #awaited = new Set<string>();
  readonly #modules: GraphSize;
  readonly #bytes: GraphSize;
  readonly #slots: Slots | undefined;
  #pending = 0;
  #finished = false;
  #finish: (error?: unknown) => void = () => {};

  constructor(tools: CrawlTools, job: Job) {
    this.#tools = tools;
    this.#job = job;
    this.#slots = job.isSandbox ? new Slots(SANDBOX_DOWNLOADS) : undefined;
    this.#modules = new GraphSize(tools.policy, job.isDryRun);
    this.#bytes = new GraphSize(tools.policy, job.isDryRun);
  }

  run(): Promise<JobResult> {
    return new Promise((resolve, reject) => {
      this.#finish = (error) => {
        this.#finished = true;
        if (error) reject(error);
        else resolve(this.#result);
      };
      for (const need of this.#job.needs) this.#await(need);
      // After the connection has been asked for, since a large policy takes as long as a handshake.
      setImmediate()
        .then(() => this.#finished || this.#guessAhead(this.#job.needs))
        .catch(this.#finish);
    });
  }

  /** Fetches something that the graph is known to need, and then its imports. */
  #await(need: Need): void {
    const key = needKey(need);
    if (this.#awaited.has(key) || this.#finished) return;
    this.#awaited.add(key);
    // Several URLs can be one module, so only the gate can tell that a graph has too many. It asks again if not.
    if (need.kind === "module" && this.#modules.add(need.url, 1, 0, this.#job.isSandbox) && this.#pending > 0)
      return;
    this.#pending++;
    this.#start(need)
      .then((outcome) => {
        if (outcome && !this.#finished) {
          this.#result.outcomes.set(key, outcome);
          if (need.kind === "module") catchRefusal(() => this.#follow(need, outcome));
        }
        // The gate will deny the graph, so the rest of it must not hold connections.
        const isHopeless = this.#slots && outcome && isFailure(outcome) && !need.previous;
        if (--this.#pending === 0 || isHopeless) this.#finish();
      })
      .catch(this.#finish);
  }

  #start(need: Need): Promise<Outcome | undefined> {
    const key = needKey(need);
    const request = (): Promise<Outcome | undefined> =>
      this.#tools.request(need, () => !this.#finished, this.#spend);
    const started = this.#started.get(key) ?? this.#slots?.run(request) ?? request();
    this.#started.set(key, started);
    return started;
  }

  readonly #spend: Spend = (bytes, url) => {
    const excess = this.#bytes.add(url, 0, bytes, this.#job.isSandbox);
    if (!excess) return;
    if (!this.#finished) this.#result.overflow = excess;
    this.#result.outcomes.clear();
    this.#finish();
    throw excess;
  };

  #follow(need: Need, outcome: Outcome): void {
    const entry = isFailure(outcome) ? outcome.transient && need.previous : outcome.entry;
    if (!entry) return;
    const { policy, store } = this.#tools;
    const hops = this.#hopsOf(need.url, entry);
    const download = isFailure(outcome) ? undefined : outcome;
    // The imports of bytes that fail their pin deserve no request.
    if (download?.body && isPinned(hops) && !download.stored) return;
    if (download?.body && entry.digest !== need.previous?.digest) {
      const lasting = hops.slice(0, hops.length - entry.hops.length + entry.lastingHops);
      for (const { location } of signatureDemands(policy, lasting).filter(({ location }) =>
        isRemote(location),
      )) {
        const bundle: Need = { url: addressOf(location), kind: "bundle" };
        const isHeld =
          isPinned(hops) && (store.hasEntry(needKey(bundle)) || this.#tools.isVendored(location));
        if (!isHeld) this.#await(bundle);
      }
    }
    for (const next of this.#importsOf(hops, entry, download?.body)) this.#await(next);
  }

  /** Starts on what the pins list, or what the stored version imported, without waiting level by level. */
  #guessAhead(needs: Need[]): void {
    const queue = needs.filter(({ kind }) => kind === "module" && this.#job.follow !== "none");
    for (const need of queue) {
      const guesses = catchRefusal(() => this.#guessImports(need));
      for (const guess of isRefusal(guesses) ? [] : guesses) {
        if (this.#started.has(guess.url) || this.#started.size >= this.#tools.policy.limits.graphModules)
          continue;
        this.#start(guess).catch(this.#finish);
        queue.push(guess);
      }
    }
  }

  #guessImports({ url, previous }: Need): Need[] {
    if (previous) return this.#importsOf(this.#hopsOf(url, previous), previous, undefined);
    const { hops } = planRoute(this.#tools.policy, url);
    const importer = importerAlong(this.#tools.policy, hops);
    if (!isPinned(hops) || typeof importer.dependencies !== "object") return [];
    const listed = Object.keys(importer.dependencies).filter((key) => !key.endsWith("/"));
    // A live module that is listed may be imported lazily, or never.
    return this.#needsOf(importer, listed).filter((need) =>
      isPinned(planRoute(this.#tools.policy, need.url).hops),
    );
  }

  #hopsOf(url: string, entry: Entry): Hop[] {
    const { policy } = this.#tools;
    return entry.hops.reduce((hops, hop) => addHop(policy, hops, hop), planRoute(policy, url).hops);
  }

  #importsOf(hops: Hop[], entry: Entry, body: Uint8Array | undefined): Need[] {
    const { policy, store } = this.#tools;
    const contentType = entry.headers["content-type"];
    const own = pinnedStretch(hops);
    // Only the gate can say where the imports of a pinned module resolve after a server's redirect.
    if (this.#job.follow === "none" || (own && lastOf(own) !== lastOf(hops))) return [];
    const format = own ? (settledFormat(own) ?? "module") : detectFormat(hops, contentType);
    if (["json", "wasm", "css", "data", "commonjs"].includes(format)) return [];
    const bytes =
      (body as Buffer | undefined) ?? store.readBlob(entry.digest, policy.limits.moduleBytes)?.bytes;
    if (!bytes || bytes.length > LARGEST_SCANNED) return [];
    const scan = lexer().scanModule(
      decodeSource(bytes, detectCharset(bytes, hops, contentType, false)),
      true,
    );
    const sites = (scan?.imports ?? []).filter(({ dynamic }) => !dynamic || this.#job.follow === "all");
    return this.#needsOf(
      importerAlong(policy, hops),
      sites.flatMap(({ specifier }) => specifier ?? []),
    );
  }

  #needsOf(importer: Importer, specifiers: string[]): Need[] {
    return specifiers.flatMap((specifier) => {
      const need = catchRefusal(() => {
        const { target } = importer.judge(specifier);
        if (target.kind !== "remote") return undefined;
        const url = withoutFragment(target.url);
        if (!this.#needs.has(url))
          this.#needs.set(url, this.#tools.needFor(planRoute(this.#tools.policy, url).hops));
        return this.#needs.get(url);
      });
      return need && !isRefusal(need) ? [need] : [];
    });
  }
}
