import { createReadStream, statSync } from "node:fs";
import { setTimeout as sleep } from "node:timers/promises";
import { LogParser, type LogVisitor, readLogs } from "./reader.js";

const POLL_MS = 200;

/** Reads what the logs hold, and then whatever is added to them or beside them. It never returns. */
export async function followLogs(listFiles: () => string[], visitor: LogVisitor): Promise<never> {
  const tails = new Map<string, { offset: number; parser: LogParser }>();
  for (;;) {
    for (const file of listFiles()) {
      const size = statSync(file, { throwIfNoEntry: false })?.size ?? 0;
      const known = tails.get(file);
      const tail =
        known && known.offset <= size ? known : { offset: 0, parser: new LogParser(file, visitor) };
      tails.set(file, tail);
      if (tail.offset === size) continue;
      if (file.endsWith(".gz")) await readLogs(tail.offset === 0 ? [file] : [], visitor);
      else
        for await (const chunk of createReadStream(file, { start: tail.offset, end: size - 1 }))
          tail.parser.push(chunk);
      tail.offset = size;
      await visitor.drain?.();
    }
    await sleep(POLL_MS);
  }
}
