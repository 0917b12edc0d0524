import type { Decision } from "../audit/record.js";
import { AuditWriter } from "../audit/writer.js";
import type { Log } from "../common/messages/log.js";
import { messageOf } from "../common/messages/problem.js";
import { type Refusal, refuse } from "../common/messages/refusal.js";
import type { Denial } from "../errors.js";
import type { Policy } from "../policy/policy.js";
import { Content } from "../verify/content.js";
import { type Fault, toDenial } from "./graph.js";
import { denyRecord } from "./records.js";

/** The gate's side of the audit log: what it means when a record cannot be written. */
export class Trail {
  readonly #policy: Policy;
  readonly #folder: string;
  readonly #log: Log;
  #writer: AuditWriter | undefined;
  #warned = false;

  constructor(policy: Policy, folder: string, log: Log) {
    this.#policy = policy;
    this.#folder = folder;
    this.#log = log;
  }

  /** In strict mode, throws a refusal of `url` when the log cannot be written. */
  allow(records: Decision[], url: string): void {
    const failure = this.#write(records);
    if (failure === undefined) return;
    const hint =
      "Free some space, or name a writable folder with --audit-dir. --audit-dir - writes to standard error.";
    if (this.#policy.strict)
      throw refuse("AUDIT_FAILED", url, `${failure}, and strict mode loads nothing without a record.`, hint);
    this.#warn(`${failure}, so decisions go unrecorded. ${hint}`);
  }

  deny(
    fault: { refusal: Refusal; from?: Fault["from"] },
    requester: string | undefined,
    extra?: Partial<Decision>,
  ): Denial {
    const denial = toDenial({ from: undefined, ...fault }, requester);
    const sequence = fault.refusal.sequence ?? fault.from?.module.copy.listing?.sequence;
    const failure = this.#write([{ ...denyRecord(denial, fault.refusal), sequence, ...extra }]);
    if (failure !== undefined && denial.code !== "AUDIT_FAILED")
      this.#warn(`${failure}, so decisions go unrecorded.`);
    return denial;
  }

  #write(records: Decision[]): string | undefined {
    if (records.length === 0) return undefined;
    this.#writer ??= this.#openWriter();
    try {
      this.#writer.write(records);
      return undefined;
    } catch (error) {
      return `The audit log in ${this.#folder} cannot be written (${messageOf(error)})`;
    }
  }

  #openWriter(): AuditWriter {
    const { source, strict, limits } = this.#policy;
    const policy = source.bytes ? new Content(source.bytes).digest : null;
    const { overrides } = source;
    return new AuditWriter({
      folder: this.#folder,
      fileBytes: limits.auditFileBytes,
      strict,
      policy,
      overrides,
    });
  }

  #warn(message: string): void {
    if (!this.#warned) this.#log.warn(message);
    this.#warned = true;
  }
}
