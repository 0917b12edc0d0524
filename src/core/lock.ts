import { hash } from "node:crypto";
import { redactUrl } from "../common/messages/redact.js";
import { type Refusal, refuse } from "../common/messages/refusal.js";
import { shortPath } from "../common/relative-paths.js";
import type { Address } from "../common/url/address.js";
import { isMasked, maskSecrets } from "../common/url/secrets.js";
import { describeDenial, type ExtmodErrorCode } from "../errors.js";
import type { Content } from "./content.js";
import { textForDeno } from "./format.js";
import type { Module } from "./module.js";
import type { Policy } from "./policy/policy.js";
import { addHop, followPinnedRedirects, type Hop, isPinned, lastingEnd, lastOf } from "./policy/route.js";
import { refuseIfStrict } from "./policy/strict.js";
import { blameAgent, differsForDeno } from "./policy/user-agent.js";

/** The parts of Deno's lock file that concern URL imports. */
export interface LockEntries {
  /** From a URL to the one it redirects to. */
  redirects: Map<string, string>;
  /** From a URL to the hex SHA-256 of its content. */
  remote: Map<string, string>;
}

interface LockSettings {
  /** The file's path, for messages. */
  file: string;
  frozen: boolean;
  /** `--reload` asks the origin about each redirect again. */
  reloads: boolean;
}

/** Content, and what the response said of it. */
interface Served {
  address: Address;
  content: Content;
  entry: { hops: string[]; lastingHops: number; headers: { "content-type"?: string; vary?: string } };
}

/** Checks modules against the entries of a `deno.lock`. */
export class Lock {
  readonly #file: string;
  readonly #policy: Policy;
  readonly #settings: LockSettings;
  readonly #entries: LockEntries;

  constructor(entries: LockEntries, policy: Policy, settings: LockSettings) {
    this.#file = settings.file;
    this.#policy = policy;
    this.#settings = settings;
    this.#entries = entries;
  }

  /**
   * As in Deno, a locked redirect is followed with no request. A key whose secret is masked may stand for several
   * URLs, so its redirect is only compared with the server's.
   */
  followRedirects(route: Hop[]): Hop[] {
    if (this.#settings.reloads && !this.#settings.frozen) return route;
    if (this.#policy.hasOverride(route)) return route;
    let hops = route;
    while (!isPinned(hops)) {
      const target = this.#entries.redirects.get(lastOf(hops).url);
      if (target === undefined || isMasked(target)) break;
      hops = followPinnedRedirects(this.#policy, addHop(this.#policy, hops, target));
    }
    return hops;
  }

  disagrees(route: Hop[], copy: Served): boolean {
    const { hops, lastingHops } = copy.entry;
    const locked = this.#find("remote", hops[lastingHops - 1] ?? copy.address);
    return locked !== undefined && locked !== lockHashOf(route, copy, locked);
  }

  /** Throws a refusal where the lock file forbids the content. Otherwise it says which locked hash that replaces. */
  check(hops: Hop[], copy: Served): { replaces: string; wouldDeny: ExtmodErrorCode } | undefined {
    if (this.#policy.hasOverride(hops)) return undefined;
    const { frozen } = this.#settings;
    const { url } = lastingEnd(hops);
    const expected = this.#find("remote", url);
    const found = lockHashOf(hops, copy, expected);
    for (const [{ url: from, rule }, target] of frozen ? redirectsAlong(hops) : []) {
      const locked = this.#find("redirects", from);
      if (rule.redirect !== undefined || locked === target || locked === maskSecrets(target)) continue;
      const flaw = locked
        ? `redirects ${from} to ${locked} and not to ${target}`
        : `has no redirect for ${from}`;
      throw this.#mismatch(from, flaw);
    }
    if (frozen && expected === undefined) throw this.#mismatch(url, `has no entry for ${url}`);
    if (expected === undefined || expected === found) return undefined;
    const changed = this.#changed(url, expected, found, copy);
    if (frozen) throw changed;
    return { replaces: expected, wouldDeny: refuseIfStrict(this.#policy, changed.code, () => changed) };
  }

  /** Takes in modules that were admitted. Gives what is to be written to the file, and what to tell the user. */
  update(modules: Module[]): { changes: LockEntries; warnings: string[] } {
    const changes: LockEntries = { redirects: new Map(), remote: new Map() };
    const warnings: string[] = [];
    const note = (section: keyof LockEntries, url: string, value: string): void => {
      const key = this.#keyOf(section, url);
      if (this.#entries[section].get(key) !== value) changes[section].set(key, value);
      this.#entries[section].set(key, value);
    };
    for (const { hops, copy, replacesLock } of this.#settings.frozen ? [] : modules) {
      if (this.#policy.hasOverride(hops)) continue;
      for (const [{ url }, target] of redirectsAlong(hops))
        if (this.#find("redirects", url) !== target) note("redirects", url, maskSecrets(target));
      const { url } = lastingEnd(hops);
      const found = lockHashOf(hops, copy, this.#find("remote", url));
      if (replacesLock !== undefined && differsForDeno(this.#policy, copy.entry.headers)) {
        const { reason, ...rest } = this.#changed(url, replacesLock, found, copy);
        warnings.push(
          describeDenial({ ...rest, reason: `${reason} The module loads, and the entry stays as it is.` }),
        );
        continue;
      }
      note("remote", url, found);
      if (replacesLock === undefined) continue;
      warnings.push(
        `LOCK_MISMATCH: ${redactUrl(url)} has changed, and its entry in ${shortPath(this.#file)} is updated from ${replacesLock} to ${found}. --frozen refuses such a change.`,
      );
    }
    return { changes, warnings };
  }

  /** extmod keeps secrets out of the file. Deno does not. */
  #keyOf(section: keyof LockEntries, url: string): string {
    return this.#entries[section].has(url) ? url : maskSecrets(url);
  }

  #find(section: keyof LockEntries, url: string): string | undefined {
    return this.#entries[section].get(this.#keyOf(section, url));
  }

  #changed(url: string, expected: string, found: string, { entry }: Served): Refusal {
    const flaw = `expects ${expected} for ${url} and its SHA-256 is ${found}`;
    const mismatch = { ...this.#mismatch(url, flaw), expected, found };
    const fix =
      "give extmod a lock file of its own with --lock-file, or delete this entry if Deno does not use the file.";
    return differsForDeno(this.#policy, entry.headers) ? blameAgent(this.#policy, mismatch, fix) : mismatch;
  }

  #mismatch(url: string, flaw: string): Refusal {
    const hint = "Review the module, then run once with --lock and without --frozen or --strict.";
    return refuse("LOCK_MISMATCH", url, `The lock file ${shortPath(this.#file)} ${flaw}`, hint);
  }
}

/** Each redirect that can be followed again, with its target. */
function redirectsAlong(hops: Hop[]): [Hop, Address][] {
  return hops
    .slice(1)
    .flatMap(({ url, passing }, index) => (passing ? [] : [[hops[index] as Hop, url] as [Hop, Address]]));
}

/**
 * The hash of the bytes as sent, which is what Deno checks. Where a byte-order mark or a charset makes
 * them differ, Deno writes the hash of the decoded text instead, so a `locked` one of that holds too.
 */
function lockHashOf(hops: Hop[], { content, entry }: Served, locked: string | undefined): string {
  const found = content.hex("sha256");
  if (locked === undefined || locked === found) return found;
  const text = textForDeno(content.bytes, hops, entry.headers["content-type"]);
  return hash("sha256", text) === locked ? locked : found;
}
