// Says that `isolate` is the cause, where the host's own code meets the frozen built-ins.

import { writeAll } from "../common/files/write.js";
import { printable } from "../common/messages/printable.js";

const FROZEN =
  /object is not extensible|read only property|Cannot (?:redefine|delete) property|which has only a getter|is not a (?:function|valid constructor)/;
const WAY_OUT = `Use "sandbox" in place of "isolate": it runs the module in a process of its own, and leaves the app's built-ins alone.`;
const NOTE = `extmod note: The policy has "isolate", so the built-ins of this process are frozen. The error below may come from code that needs to change them: a polyfill, reflect-metadata (NestJS, TypeORM), bluebird, node:domain, an ES5 subclass of an array, or a change to util.inspect. ${WAY_OUT}\n`;

/** Where polyfills go. */
const EXTENDED = "Array Date Function Map Math Number Object Promise Reflect RegExp Set String Symbol".split(
  " ",
);

/** The lockdown removes what it does not know, in silence. Call this before it, and what this gives after it. */
export function watchAdditions(): () => void {
  const owners = EXTENDED.flatMap((name) => [name, `${name}.prototype`]);
  const ownerAt = (path: string): object =>
    path.split(".").reduce((owner, name) => Reflect.get(owner, name) ?? {}, globalThis);
  const before = owners.map(
    (path) => Object.getOwnPropertyDescriptors(ownerAt(path)) as PropertyDescriptorMap,
  );
  const isAdded = ({ value }: PropertyDescriptor = {}): boolean =>
    typeof value === "function" && !/\[native code\] \}$/.test(value);
  return () => {
    const lost = owners.flatMap((path, index) => {
      const [owner, members = {}] = [ownerAt(path), before[index]];
      return Object.keys(members)
        .filter((key) => !Object.hasOwn(owner, key) && isAdded(members[key]))
        .map((key) => `${path}.${key}`);
    });
    const message = `The policy has "isolate", which freezes the built-ins, and has removed what was added to them: ${lost.join(", ")}. ${WAY_OUT}`;
    if (lost.length > 0) process.emitWarning(printable(message), "ExtmodWarning");
  };
}

/** V8's own message does not say why an object is frozen. Sloppy code fails in silence, and then misses its method. */
export function explainBreakages(): void {
  process.on("uncaughtExceptionMonitor", (error) => {
    if (error instanceof TypeError && FROZEN.test(error.message)) writeAll(2, NOTE);
  });
}
