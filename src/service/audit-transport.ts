import { MessageChannel, receiveMessageOnPort } from "node:worker_threads";
import { linesOf } from "../audit/pino-entry.js";
import { HelperThread } from "../common/async/helper-thread.js";
import { distFile } from "../common/files/paths.js";
import type { Log } from "../common/messages/log.js";
import { count } from "../common/messages/printable.js";
import { messageOf } from "../common/messages/problem.js";
import { redactText } from "../common/messages/redact.js";
import type { RecordSink } from "../gate/audit-log.js";
import type { TransportSettings } from "../settings/audit-options.js";
import type { TransportData } from "./transport-thread.js";

/** In characters. Past this, records are dropped until the transport catches up. */
const MOST_BACKLOG = 16 * 1024 * 1024;
const FLUSH_MS = 5000;

const sharedNumber = (): Int32Array => new Int32Array(new SharedArrayBuffer(4));

/** `--audit-transport`, on the gate's side. Whatever the transport does, the gate only ever gets a warning. */
export class AuditTransport implements RecordSink {
  readonly #name: string;
  readonly #log: Log;
  readonly #channel = new MessageChannel();
  readonly #backlog = sharedNumber();
  readonly #done = sharedNumber();
  #thread: HelperThread | undefined;
  #dropped = 0;

  constructor(settings: TransportSettings, log: Log) {
    this.#name = `The audit transport ${settings.target}`;
    this.#log = log;
    const { port1, port2: port } = this.#channel;
    const workerData: TransportData = { settings, port, backlog: this.#backlog, done: this.#done };
    port1.on("message", (why: string) => this.#warnOfFailure(why)).unref();
    try {
      this.#thread = new HelperThread("ships audit records", distFile("transport-thread.cjs"), {
        workerData,
        transferList: [port],
      });
      this.#thread.onEnd((error) => this.#giveUp(error));
    } catch (error) {
      this.#giveUp(error);
    }
  }

  send(lines: string): void {
    if (!this.#thread) return;
    if (Atomics.load(this.#backlog, 0) > MOST_BACKLOG) {
      this.#dropped += linesOf(lines).length;
      this.#log.warn(
        `${this.#name} is not keeping up, so some records are not sent to it. The audit log has them.`,
      );
      return;
    }
    Atomics.add(this.#backlog, 0, lines.length);
    this.#channel.port1.postMessage(lines);
  }

  /** Blocks until the transport has flushed and closed, or its time is up. */
  close(): void {
    if (!this.#thread) return;
    const { port1: port } = this.#channel;
    port.postMessage(null);
    try {
      this.#thread.waitForStart();
    } catch (error) {
      this.#giveUp(error);
      return;
    }
    this.#thread = undefined;
    if (Atomics.wait(this.#done, 0, 0, FLUSH_MS) === "timed-out")
      this.#log.warn(
        `${this.#name} did not finish within ${FLUSH_MS / 1000} s, so it may lack the last records. The audit log has them.`,
      );
    for (let got = receiveMessageOnPort(port); got; got = receiveMessageOnPort(port))
      this.#warnOfFailure(got.message);
    if (this.#dropped > 0) this.#log.warn(`${this.#name} missed at least ${count(this.#dropped, "record")}.`);
  }

  #warnOfFailure(why: string): void {
    this.#log.warn(
      `${this.#name} has failed (${redactText(why)}), so it may lack some records. The audit log has them. Check the transport and --audit-transport-options.`,
    );
  }

  #giveUp(error: unknown): void {
    this.#thread = undefined;
    this.#log.warn(`${this.#name} gets no records. ${messageOf(error)}`);
  }
}
