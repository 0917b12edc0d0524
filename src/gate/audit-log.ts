import type { BaselineInForce, NewRecord } from "../audit/record.js";
import { RunFiles } from "../audit/run-files.js";
import { AuditWriter, type SharedFields } from "../audit/writer.js";
import { threadEvents } from "../common/messages/events.js";
import type { Log } from "../common/messages/log.js";
import { messageOf } from "../common/messages/problem.js";
import { Content } from "../core/content.js";
import type { Policy } from "../core/policy/policy.js";
import type { BaselineSource } from "../core/policy/source.js";
import type { Poll, UnchangedPolls } from "./unchanged-polls.js";

/** A baseline as the audit log and the commands name it. */
export function summaryOf({ name, bytes, sequence, isReportOnly }: BaselineSource): BaselineInForce {
  const integrity = new Content(bytes as Uint8Array).digest;
  return { name, integrity, sequence, reportOnly: isReportOnly || undefined };
}

export interface AuditLogOptions {
  /** A folder, or `-` for standard error. */
  folder: string;
  log: Log;
  /** Asked at the first record, since a command that writes none needs no labels. */
  labels(): Record<string, string>;
  /** The modules are bundled, and do not run in this process. */
  isBuild?: boolean;
  openTransport?(): RecordSink;
}

/** Gets the records after the log has them. It never throws, and only `close` waits. */
export interface RecordSink {
  send(lines: string): void;
  close(): void;
}

/** The process's audit log. Its hash chain goes on when the policy is replaced. */
export class AuditLog {
  readonly #options: AuditLogOptions;
  readonly #fields = new WeakMap<Policy, SharedFields>();
  #writer: AuditWriter | undefined;
  #files: RunFiles | undefined;
  /** A chain of its own for what the log could not take, so that listeners still hear of it. */
  #unsaved: AuditWriter | undefined;
  #polls: UnchangedPolls | undefined;
  #transport: RecordSink | undefined;
  #hasWarned = false;

  constructor(options: AuditLogOptions) {
    this.#options = options;
  }

  /** Writes records that were decided under `policy`. Gives why it could not, if it could not. */
  write(policy: Policy, records: NewRecord[], poll?: Poll): string | undefined {
    if (records.length === 0) return undefined;
    if (poll && this.#openPolls().absorb(poll, policy, records)) return undefined;
    this.#polls?.endIfContradicted(records);
    const failure = this.#append(policy, records);
    if (poll && failure === undefined) this.#polls?.noteWritten(poll, policy, records);
    return failure;
  }

  /** Writes the record of the unchanged polls that have none yet, for one followed import or for all. */
  endPolls(key?: string): void {
    this.#polls?.end(key);
  }

  /** For a process that is ending. It may block for some seconds. */
  readonly close = (): void => {
    process.off("exit", this.close);
    this.endPolls();
    this.#transport?.close();
  };

  warnOnce(message: string): void {
    if (!this.#hasWarned) this.#options.log.warn(message);
    this.#hasWarned = true;
  }

  #append(policy: Policy, given: NewRecord[]): string | undefined {
    const { folder, isBuild } = this.#options;
    const records = isBuild ? given.map((record): NewRecord => ({ ...record, build: true })) : given;
    const fields = this.#fieldsOf(policy);
    this.#writer ??= new AuditWriter();
    this.#files ??= new RunFiles(folder, this.#writer.run, policy.limits.auditFileBytes);
    let lines: string;
    try {
      lines = this.#writer.write(records, fields, (text) => this.#files?.append(text));
    } catch (error) {
      // Strict mode loads nothing that it could not record, so none of those admissions takes place.
      const effective = records.filter(({ decision }) => decision === "deny" || !policy.strict);
      this.#unsaved ??= new AuditWriter();
      if (effective.length > 0) this.#passOn(this.#unsaved.write(effective, fields));
      return `The audit log in ${folder} cannot be written (${messageOf(error)})`;
    }
    this.#passOn(lines);
    return undefined;
  }

  #passOn(lines: string): void {
    threadEvents().add({ lines });
    if (!this.#options.openTransport) return;
    if (!this.#transport) this.#closeAtExit();
    this.#transport ??= this.#options.openTransport();
    this.#transport.send(lines);
  }

  #openPolls(): UnchangedPolls {
    if (!this.#polls) this.#closeAtExit();
    this.#polls ??= new (
      require("./unchanged-polls.js") as typeof import("./unchanged-polls.js")
    ).UnchangedPolls((policy, records) => this.#append(policy, records) === undefined);
    return this.#polls;
  }

  #closeAtExit(): void {
    process.off("exit", this.close).on("exit", this.close);
  }

  #fieldsOf(policy: Policy): SharedFields {
    const { source, strict } = policy;
    const fields = this.#fields.get(policy) ?? {
      strict,
      policy: source.bytes ? new Content(source.bytes).digest : null,
      overrides: source.overrides,
      baselines: source.baselines?.map(summaryOf),
      labels: this.#options.labels(),
    };
    this.#fields.set(policy, fields);
    return fields;
  }
}
