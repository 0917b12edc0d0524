import { existsSync, realpathSync } from "node:fs";
import path from "node:path";
import { pathToFileURL } from "node:url";
import { realUrlOf } from "../common/files/paths.js";
import { Log } from "../common/messages/log.js";
import { Problem, usageProblem } from "../common/messages/problem.js";
import { redactText, redactUrl } from "../common/messages/redact.js";
import { StatusLine } from "../common/messages/status-line.js";
import { shortPath, slashPathFrom } from "../common/relative-paths.js";
import type { Address } from "../common/url/address.js";
import { addressOf, hasUserInfo, looksRemote } from "../common/url/address.js";
import type { BaselineDocument, PolicyDocument } from "../core/policy/document.js";
import type { Policy } from "../core/policy/policy.js";
import { isBaselineFile } from "../policy/baselines.js";
import { editBaseline, editPolicy, joinTwinKeys } from "../policy/edit.js";
import { findPolicyFile, requirePolicyFile } from "../policy/load.js";
import { openPolicy } from "../policy/open.js";
import { signatureWarnings } from "../review/validate/signed-policy.js";
import { findWidenings } from "../review/validate/widening.js";
import { withPublishedBaselines } from "../service/published-baselines.js";
import type { Options } from "../settings/options.js";
import { loadSetup, logSettings, type Setup } from "../settings/setup.js";

/** What a command works with. The policy is read, and checked, when it is first asked for. */
export class Context {
  readonly options: Options;
  readonly log: Log;
  readonly status: StatusLine;
  #setup: Setup | undefined;
  #policy: Policy | undefined;

  constructor(options: Options) {
    // A one-off scope or an override belongs to a run, and must not end up in the policy.
    this.options = { ...options, allowImport: undefined, override: undefined };
    this.log = new Log(logSettings(options));
    this.status = new StatusLine(this.log);
  }

  get setup(): Setup {
    try {
      this.#setup ??= loadSetup(this.options);
      return this.#setup;
    } catch (error) {
      if (!(error instanceof Problem) || !this.baselineFile) throw error;
      const note =
        'A file with no "aliases" is taken for a baseline, and this command needs a project\'s policy.';
      throw new Problem(`${error.message}\n${note}`, error.exitCode);
    }
  }

  /** The file that `-p` names, if that is a baseline. */
  get baselineFile(): string | undefined {
    const file = this.options.path === undefined ? undefined : findPolicyFile(this.options.path);
    return file !== undefined && existsSync(file) && isBaselineFile(file) ? file : undefined;
  }

  /** Puts the current release of each published baseline into `setup`. Until then, it denies every remote import. */
  async loadPublishedBaselines(): Promise<void> {
    try {
      if (!this.optionalSetup()) return;
    } catch (error) {
      // The command meets the same problem, after it has checked its own arguments.
      if (error instanceof Problem) return;
      throw error;
    }
    this.#setup = await withPublishedBaselines(this.setup);
  }

  /** Edits the fields that a project and a baseline both have, in whichever `-p` names. Gives that file. */
  editEither(change: (document: PolicyDocument | BaselineDocument) => void): string {
    const file = this.baselineFile;
    if (file) editBaseline(file, change);
    else this.edit(change);
    return shortPath(file ?? requirePolicyFile(this.options.path));
  }

  get policy(): Policy {
    this.#policy ??= openPolicy(this.setup.policy);
    return this.#policy;
  }

  /** For the commands that need no policy. One that is there must still be valid. */
  optionalSetup(): Setup | undefined {
    return findPolicyFile(this.options.path) === undefined ? undefined : this.setup;
  }

  /** Warns of whatever the edit loosens, except for URLs that are known to be `unreached`, and of a signature that it outdates. */
  edit(change: (document: PolicyDocument) => void, unreached?: string[]): void {
    const source = this.setup.policy;
    let warnings: string[] = [];
    this.save((document) => {
      const before = openPolicy({ ...source, document: structuredClone(document) });
      change(document);
      const after = openPolicy({ ...source, document });
      warnings = [...findWidenings(before, after, unreached), ...this.signatureWarnings(before, after)];
    });
    for (const warning of warnings) this.log.warn(redactText(warning));
  }

  protected save(change: (document: PolicyDocument) => void): void {
    editPolicy(this.setup.policy.file ?? requirePolicyFile(this.options.path), change);
  }

  protected signatureWarnings(before: Policy, after: Policy): string[] {
    return signatureWarnings(before, after);
  }

  /** A copy of the policy as an edit would get it, to try that edit on. */
  draft(): PolicyDocument {
    const document = structuredClone(this.policy.document);
    joinTwinKeys(document, this.setup.policy.folder);
    return document;
  }

  /** A path as the policy must hold it: relative to the policy file. */
  policyPath(file: string): string {
    const absolute = path.resolve(file);
    const folder = path.dirname(absolute);
    const real = existsSync(folder)
      ? path.join(realpathSync.native(folder), path.basename(absolute))
      : absolute;
    const { baselineFile } = this;
    const from = baselineFile ? realpathSync.native(path.dirname(baselineFile)) : this.setup.policy.folder;
    return slashPathFrom(from, real);
  }

  /** The remote URL that an argument names: itself, through an alias, or through `imports`. */
  remoteUrlOf(word: string): string | undefined {
    const { aliases } = this.policy.document;
    const [name = "", ...rest] = word.split("/");
    const aliased = Object.hasOwn(aliases, word) ? aliases[word] : undefined;
    const below = Object.hasOwn(aliases, name)
      ? `${aliases[name]?.replace(/\/$/, "")}/${rest.join("/")}`
      : undefined;
    const text = looksRemote(word)
      ? word
      : (aliased ?? (existsSync(word) ? undefined : (this.policy.importMap.find(word)?.specifier ?? below)));
    if (text === undefined && /^\s*https?:/i.test(word)) parseRemoteUrl(word);
    return text !== undefined && looksRemote(text) ? parseRemoteUrl(text) : undefined;
  }

  /** A remote URL, or the `file:` URL of a path. */
  urlOf(word: string): string {
    const local = (): string => (existsSync(word) ? realUrlOf(word) : pathToFileURL(word).href);
    return this.remoteUrlOf(word) ?? (word.startsWith("file:") ? new URL(word).href : local());
  }

  /** Splits arguments into remote URLs and local files. */
  sortArguments(words: string[]): { urls: string[]; files: string[] } {
    return {
      urls: words.flatMap((word) => this.remoteUrlOf(word) ?? []),
      files: words.filter((word) => this.remoteUrlOf(word) === undefined),
    };
  }
}

export function parseRemoteUrl(text: string): Address {
  if (!looksRemote(text))
    throw usageProblem(
      `"${redactUrl(text)}" is not an http(s) URL. Write it in full, as in https://cdn.example.com/ui/.`,
    );
  const url = addressOf(text);
  if (hasUserInfo(url))
    throw usageProblem(
      "A URL may not hold a user name or a password. Set EXTMOD_AUTH_TOKENS=user:password@host instead.",
    );
  return url;
}

export function parseCount(text: string, flag: string): number {
  if (/^\d+$/.test(text) && Number.isSafeInteger(Number(text)) && Number(text) > 0) return Number(text);
  throw usageProblem(`${flag} takes a whole number above 0, not "${text}".`);
}
