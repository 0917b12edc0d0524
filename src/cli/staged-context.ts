import { followLink } from "../common/files/paths.js";
import { Transaction } from "../common/files/transaction.js";
import { decodeText } from "../common/text.js";
import type { PolicyDocument } from "../core/policy/document.js";
import type { Policy } from "../core/policy/policy.js";
import { editedPolicy } from "../policy/edit.js";
import { PROJECT_FILE, parsePolicy } from "../policy/load.js";
import { openPolicy } from "../policy/open.js";
import { changedMeanwhile } from "../review/update/apply.js";
import type { Setup } from "../settings/setup.js";
import { Context } from "./context.js";

/** For a command that takes several steps. Each step sees the edits of the last, and nothing is written until `files` is committed. */
export class StagedContext extends Context {
  readonly files: Transaction;
  /** The context of the policy as it is on the disk. */
  readonly original: Context;
  readonly #file: string;
  #setup: Setup;
  #policy: Policy | undefined;

  constructor(original: Context) {
    super(original.options);
    this.original = original;
    this.#setup = original.setup;
    const { file, bytes } = this.#setup.policy;
    this.#file = followLink(file as string);
    this.files = new Transaction(file as string);
    if (!this.files.read(this.#file)?.equals(bytes as Uint8Array)) throw changedMeanwhile();
  }

  override get setup(): Setup {
    return this.#setup;
  }

  override get policy(): Policy {
    this.#policy ??= openPolicy(this.#setup.policy);
    return this.#policy;
  }

  /** Gives a function that takes back the edits that follow. */
  checkpoint(): () => void {
    const bytes = this.files.read(this.#file) as Buffer;
    return () => this.#use(bytes);
  }

  protected override save(change: (document: PolicyDocument) => void): void {
    const { document, folder } = this.#setup.policy;
    const saved = decodeText(this.files.read(this.#file) as Buffer, this.#file);
    const bytes = editedPolicy(
      { file: this.#file, folder, saved, document: structuredClone(document) },
      change,
    );
    if (bytes) this.#use(bytes);
  }

  /** Signing is the last of the steps, and says itself what is left to sign. */
  protected override signatureWarnings(): string[] {
    return [];
  }

  #use(bytes: Buffer): void {
    const { policy, settings } = this.#setup;
    const document = parsePolicy<PolicyDocument>(bytes, this.#file, policy.folder, PROJECT_FILE);
    this.files.write(this.#file, bytes);
    this.#setup = { policy: { ...policy, document, bytes }, settings };
    this.#policy = undefined;
  }
}
