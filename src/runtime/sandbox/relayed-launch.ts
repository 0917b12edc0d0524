import type { Argument } from "../../protocol/gate-calls.js";
import type { CallLinker } from "../../protocol/linker-calls.js";
import type { Ending } from "../../protocol/sandboxes.js";
import { failedStart, type Launch } from "../../sandbox/launch.js";

/** In base64, this fits in one call to the supervisor. */
const PART_BYTES = 512 * 1024;
/** An open call to the supervisor keeps the program alive, so an idle sandbox is only looked at now and then. */
const IDLE_LOOK_MS = 200;

/** Has the supervisor start each sandbox, for a program that is confined. */
export function relayedLaunch(call: CallLinker): Launch {
  return (memoryMb, events) => {
    let waits = false;
    let wake: (() => void) | undefined;
    const expect = (isExpected: boolean): void => {
      waits = isExpected;
      if (waits) wake?.();
    };
    const started = call("startSandbox", memoryMb);
    let told: Promise<unknown> = started;
    // One after another, since calls through the supervisor's folder keep no order.
    const tell = (order: Omit<Argument<"tellSandbox">, "id">, after = told): Promise<void> => {
      const done = after
        .then(async () => call("tellSandbox", { ...order, id: await started }))
        .catch(() => undefined);
      told = done;
      return done;
    };
    const listen = async (): Promise<Ending> => {
      for (const id = await started; ; ) {
        const { chunks, ending } = await call("hearSandbox", { id, waits });
        for (const { buffer, byteOffset, byteLength } of chunks)
          events.data(Buffer.from(buffer, byteOffset, byteLength));
        if (ending) return ending;
        // Whoever has had an answer says on the next tick that it expects no more.
        if (chunks.length > 0) await new Promise(setImmediate);
        if (waits || chunks.length > 0) continue;
        await new Promise<void>((resolve) => {
          wake = resolve;
          setTimeout(resolve, IDLE_LOOK_MS).unref();
        });
      }
    };
    void listen().catch(failedStart).then(events.end);
    return {
      write(frame) {
        for (let at = 0; at < frame.length; at += PART_BYTES)
          void tell({ bytes: frame.toString("base64", at, at + PART_BYTES) });
      },
      limitMemory: (limit) => tell({ memoryMb: limit }),
      kill() {
        expect(true);
        void tell({ kills: true }, started);
      },
      expect,
    };
  };
}
