import type { BaselineInForce, NewRecord } from "../audit/record.js";
import { type AuditTarget, AuditWriter } from "../audit/writer.js";
import type { Log } from "../common/messages/log.js";
import { messageOf } from "../common/messages/problem.js";
import { Content } from "../core/content.js";
import type { Policy } from "../core/policy/policy.js";
import type { BaselineSource } from "../core/policy/source.js";

/** A baseline as the audit log and the commands name it. */
export function summaryOf({ name, bytes, sequence, isReportOnly }: BaselineSource): BaselineInForce {
  const integrity = new Content(bytes as Uint8Array).digest;
  return { name, integrity, sequence, reportOnly: isReportOnly || undefined };
}

/** The process's audit log. Its hash chain goes on when the policy is replaced. */
export class AuditLog {
  readonly #folder: string;
  readonly #log: Log;
  readonly #targets = new WeakMap<Policy, AuditTarget>();
  #writer: AuditWriter | undefined;
  #hasWarned = false;

  constructor(folder: string, log: Log) {
    this.#folder = folder;
    this.#log = log;
  }

  /** Writes records that were decided under `policy`. Gives why it could not, if it could not. */
  write(policy: Policy, records: NewRecord[]): string | undefined {
    if (records.length === 0) return undefined;
    const target = this.#targetOf(policy);
    this.#writer ??= new AuditWriter(target);
    try {
      this.#writer.write(records, target);
      return undefined;
    } catch (error) {
      return `The audit log in ${this.#folder} cannot be written (${messageOf(error)})`;
    }
  }

  warnOnce(message: string): void {
    if (!this.#hasWarned) this.#log.warn(message);
    this.#hasWarned = true;
  }

  #targetOf(policy: Policy): AuditTarget {
    const { source, strict, limits } = policy;
    const target = this.#targets.get(policy) ?? {
      folder: this.#folder,
      fileBytes: limits.auditFileBytes,
      strict,
      policy: source.bytes ? new Content(source.bytes).digest : null,
      overrides: source.overrides,
      baselines: source.baselines?.map(summaryOf),
    };
    this.#targets.set(policy, target);
    return target;
  }
}
