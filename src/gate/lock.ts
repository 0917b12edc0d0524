import { hash } from "node:crypto";
import { shortPath } from "../common/files/paths.js";
import type { Log } from "../common/messages/log.js";
import { messageOf } from "../common/messages/problem.js";
import { redactUrl } from "../common/messages/redact.js";
import { type Refusal, refuse } from "../common/messages/refusal.js";
import { Policy } from "../policy/policy.js";
import { addHop, followPinnedRedirects, type Hop, isPinned, lastOf } from "../policy/route.js";
import type { Settings, Setup } from "../settings/setup.js";
import { decodeSource, detectCharset } from "../source/format.js";
import {
  type LockEntries,
  type LockLimits,
  lockLimitsOf,
  readLockFile,
  updateLockFile,
} from "../verify/lock-file.js";
import { type Candidate, lastingHops, type Module } from "./module.js";

/** Holds modules to a `deno.lock`. */
export class Lock {
  readonly #file: string;
  readonly #policy: Policy;
  readonly #settings: Settings;
  readonly #limits: LockLimits;
  readonly #entries: LockEntries;

  /** Throws a `Problem` when the file is malformed. */
  constructor(file: string, { policy: source, settings }: Setup, policy = new Policy(source)) {
    this.#file = file;
    this.#policy = policy;
    this.#settings = settings;
    this.#limits = lockLimitsOf(policy);
    this.#entries = readLockFile(file, this.#limits);
  }

  /** As in Deno, a locked redirect is followed without asking. `--reload` asks again. */
  followRedirects(route: Hop[]): Hop[] {
    if (this.#settings.cacheMode === "reload" && !this.#settings.frozen) return route;
    let hops = route;
    while (!isPinned(hops)) {
      const target = this.#entries.redirects.get(lastOf(hops).url);
      if (target === undefined) break;
      hops = followPinnedRedirects(this.#policy, addHop(this.#policy, hops, target));
    }
    return hops;
  }

  disagrees(route: Hop[], candidate: Candidate): boolean {
    const { hops, lastingHops: lasting } = candidate.entry;
    const locked = this.#entries.remote.get(redactUrl(hops[lasting - 1] ?? lastOf(route).url));
    return locked !== undefined && locked !== lockHashOf(route, candidate, locked);
  }

  /** The locked hash that this content replaces, if any. Throws a refusal where it may not. */
  check(hops: Hop[], candidate: Candidate): string | undefined {
    const { frozen } = this.#settings;
    const { url } = lastOf(hops);
    const expected = this.#entries.remote.get(redactUrl(url));
    const found = lockHashOf(hops, candidate, expected);
    if (frozen) {
      const unlocked = hops
        .slice(0, -1)
        .find((hop) => hop.rule.redirect === undefined && !this.#entries.redirects.has(redactUrl(hop.url)));
      if (unlocked) throw this.#mismatch(unlocked.url, `has no redirect for ${unlocked.url}`);
      if (expected === undefined) throw this.#mismatch(url, `has no entry for ${url}`);
    }
    if (expected === undefined || expected === found) return undefined;
    if (!frozen && !this.#policy.strict) return expected;
    throw {
      ...this.#mismatch(url, `expects ${expected} for ${url} and its SHA-256 is ${found}`),
      expected,
      found,
    };
  }

  record(modules: Module[], log: Log): void {
    if (this.#settings.frozen) return;
    const changes: LockEntries = { redirects: new Map(), remote: new Map() };
    const note = (section: keyof LockEntries, url: string, value: string): void => {
      if (this.#entries[section].get(url) !== value) changes[section].set(url, value);
      this.#entries[section].set(url, value);
    };
    for (const module of modules) {
      const { hops, entry, replacesLock } = module;
      const urls = lastingHops(hops, entry).map(({ url }) => redactUrl(url));
      for (const [index, target] of urls.slice(1).entries()) note("redirects", urls[index] as string, target);
      const found = lockHashOf(hops, module, this.#entries.remote.get(lastOf(urls)));
      note("remote", lastOf(urls), found);
      if (replacesLock === undefined) continue;
      log.warn(
        `LOCK_MISMATCH: ${lastOf(urls)} has changed, and its entry in ${shortPath(this.#file)} is updated from ${replacesLock} to ${found}. --frozen refuses such a change.`,
      );
    }
    if (changes.redirects.size + changes.remote.size === 0) return;
    try {
      updateLockFile(this.#file, this.#limits, changes);
    } catch (error) {
      log.warn(messageOf(error));
    }
  }

  #mismatch(url: string, flaw: string): Refusal {
    const hint = "Review the module, then run once with --lock and without --frozen or --strict.";
    return refuse("LOCK_MISMATCH", url, `The lock file ${shortPath(this.#file)} ${flaw}`, hint);
  }
}

/**
 * The hash of the bytes as sent, which is what Deno checks. Where a byte-order mark or a charset makes
 * them differ, Deno writes the hash of the decoded text instead, so a `locked` one of that holds too.
 */
function lockHashOf(hops: Hop[], { content, entry }: Candidate, locked: string | undefined): string {
  const found = content.hex("sha256");
  if (locked === undefined || locked === found) return found;
  const text = decodeSource(
    content.bytes,
    detectCharset(content.bytes, hops, entry.headers["content-type"], false),
  );
  return hash("sha256", text) === locked ? locked : found;
}
