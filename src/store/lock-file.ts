import { existsSync } from "node:fs";
import { editFile } from "../common/files/edit-file.js";
import { readUserFile } from "../common/files/text-file.js";
import { checkDepth, isRecord, sortKeys } from "../common/json/json.js";
import { rewriteJson } from "../common/json/rewrite.js";
import { parseLeniently } from "../common/json/syntax.js";
import type { Log } from "../common/messages/log.js";
import { messageOf, Problem } from "../common/messages/problem.js";
import { decodeText, encodeText, type Limit, type SavedText } from "../common/text.js";
import { hrefOf, isRemote } from "../common/url/address.js";
import { Lock, type LockEntries } from "../core/lock.js";
import type { Module } from "../core/module.js";
import type { Policy } from "../core/policy/policy.js";
import type { PolicySource } from "../core/policy/source.js";
import { openPolicy } from "../policy/open.js";

export interface LockLimits {
  bytes: Limit;
  depth: Limit;
}

export function lockLimitsOf(policy: Policy): LockLimits {
  return { bytes: policy.limit("lockBytes"), depth: policy.limit("jsonDepth") };
}

export interface LockFile extends LockEntries {
  saved: SavedText;
  json: Record<string, unknown>;
}

const READABLE_VERSIONS = ["2", "3", "4", "5"];

function lockProblem(file: string, flaw: string): Problem {
  return new Problem(
    `The lock file ${file} ${flaw}. It is unchanged: fix it, or delete it to start a new one.`,
  );
}

export function readLockFile(file: string, limits: LockLimits): LockFile {
  const bytes = existsSync(file) ? readUserFile(file, "the lock file", limits.bytes) : Buffer.alloc(0);
  const saved = decodeText(bytes, file);
  checkDepth(saved.text, file, limits.depth);
  const malformed = (line: number, cause: string): Problem =>
    lockProblem(file, `is not valid JSON on line ${line}. ${cause.slice(0, -1)}`);
  const parsed = saved.text.trim() === "" ? { version: "5" } : parseLeniently(saved.text, malformed);
  const json = isRecord(parsed) ? parsed : {};
  return { saved, json, ...lockEntriesOf(json, file) };
}

export function lockEntriesOf(json: Record<string, unknown>, file: string): LockEntries {
  const bad = (flaw: string): Problem => lockProblem(file, flaw);
  if (!READABLE_VERSIONS.includes(json.version as string))
    throw bad(`has version ${JSON.stringify(json.version)}, and extmod reads "2" to "5"`);
  const section = (name: string, read: (value: string) => string | undefined): Map<string, string> => {
    const entries = json[name] ?? {};
    if (!isRecord(entries)) throw bad(`has a "${name}" that is not an object`);
    return new Map(
      Object.entries(entries).map(([url, written]) => {
        const value = typeof written === "string" ? read(written) : undefined;
        if (value === undefined) throw bad(`has a malformed value for ${url} in "${name}"`);
        return [hrefOf(url) ?? url, value];
      }),
    );
  };
  const redirects = section("redirects", (target) => hrefOf(target));
  const remote = section("remote", (hex) => (/^[\da-f]{64}$/i.test(hex) ? hex.toLowerCase() : undefined));
  for (const [from, target] of redirects) if (!isRemote(from) || !isRemote(target)) redirects.delete(from);
  return { redirects, remote };
}

/** Throws a `Problem` when the file is malformed. */
export function checkLockFile(file: string, source: PolicySource, isFrozen: boolean): void {
  (isFrozen ? readLockFile : readToUpdate)(file, lockLimitsOf(openPolicy(source)));
}

/** Version 2 has no place for redirects. */
function readToUpdate(file: string, limits: LockLimits): LockFile {
  const lock = readLockFile(file, limits);
  if (lock.json.version !== "2") return lock;
  throw new Problem(
    `The lock file ${file} has version "2", and to update one extmod reads "3" to "5". It is unchanged: pass --frozen, or use extmod policy import.`,
  );
}

/** A section with `changes`, less the URLs in `dropped`. A URL keeps each spelling that it has there. */
function withChanges(
  section: unknown,
  changes: Map<string, string>,
  dropped?: Map<string, string>,
): Record<string, unknown> {
  const added = new Map(changes);
  const kept = Object.entries(section ?? {}).map(([key, value]) => {
    const url = hrefOf(key) ?? key;
    added.delete(url);
    return [key, changes.get(url) ?? value, url] as const;
  });
  return Object.fromEntries([...kept, ...added].filter(([key, , url]) => !dropped?.has(url ?? key)));
}

/** Adds `changes` to the file as it is now, keeping every other key. */
export function updateLockFile(file: string, limits: LockLimits, changes: LockEntries): void {
  editFile(file, () => {
    const { saved, json } = readToUpdate(file, limits);
    const redirects = withChanges(json.redirects, changes.redirects, changes.remote);
    const remote = withChanges(json.remote, changes.remote);
    // Deno's order, so that neither tool reshuffles what the other wrote.
    const { workspace, redirects: _redirects, remote: _remote, ...before } = json;
    const sorted = Object.keys(redirects).length > 0 ? sortKeys(redirects) : undefined;
    const text = rewriteJson(saved.text.trim() === "" ? "" : saved.text, {
      ...before,
      redirects: sorted,
      remote: sortKeys(remote),
      workspace,
    });
    return encodeText({ ...saved, text });
  });
}

/** The redirects that end at a hash. Deno also locks those of types, whose content it does not. */
export function lockedRedirects({ redirects, remote }: LockEntries): Set<string> {
  const endsAtHash = (start: string): boolean => {
    const route = new Set([start]);
    for (const url of route) {
      const target = redirects.get(url);
      if (target === undefined) return remote.has(url);
      route.add(target);
    }
    return false;
  };
  return new Set([...redirects.keys()].filter(endsAtHash));
}

/** A lock file that a gate checks and updates. */
export class LockStore {
  readonly #file: string;
  readonly #settings: { frozen: boolean; reloads: boolean };

  constructor(file: string, settings: { frozen: boolean; reloads: boolean }) {
    this.#file = file;
    this.#settings = settings;
  }

  /** Throws a `Problem` when the file is malformed. */
  open(policy: Policy): Lock {
    const entries = readLockFile(this.#file, lockLimitsOf(policy));
    return new Lock(entries, policy, { ...this.#settings, file: this.#file });
  }

  /** Writes the entries of modules that were admitted. A file that cannot be written gets a warning. */
  record(lock: Lock, policy: Policy, modules: Module[], log: Log): void {
    const { changes, warnings } = lock.update(modules);
    for (const warning of warnings) log.warn(warning);
    if (changes.redirects.size + changes.remote.size === 0) return;
    try {
      updateLockFile(this.#file, lockLimitsOf(policy), changes);
    } catch (error) {
      log.warn(messageOf(error));
    }
  }
}
