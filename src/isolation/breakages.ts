// Says that `isolate` is the cause, where the host's own code meets the frozen built-ins.

import { writeAll } from "../common/files/write.js";
import { printable } from "../common/messages/printable.js";

const FROZEN =
  /object is not extensible|read only property|Cannot (?:redefine|delete) property|which has only a getter|is not a (?:function|valid constructor)/;
const NOTE = `extmod note: The policy has "isolate", so the built-ins of this process are frozen. If the error below comes from a polyfill, reflect-metadata, node:domain or a change to util.inspect, do without that, or take "isolate" out.\n`;

/** Where polyfills go. */
const EXTENDED = {
  Array,
  Date,
  Function,
  Map,
  Math,
  Number,
  Object,
  Promise,
  Reflect,
  RegExp,
  Set,
  String,
  Symbol,
};

/** The lockdown removes what it does not know, in silence. */
export function warnOfLostAdditions(): void {
  const before = additions();
  if (before.length === 0) return;
  process.nextTick(() => {
    const lost = before.filter(({ owner, key }) => !Object.hasOwn(owner, key)).map(({ name }) => name);
    if (lost.length > 0)
      process.emitWarning(
        printable(
          `The policy has "isolate", which freezes the built-ins, and has removed what was added to them: ${lost.join(", ")}.`,
        ),
        "ExtmodWarning",
      );
  });
}

function additions(): { owner: object; key: string; name: string }[] {
  return Object.entries(EXTENDED).flatMap(([name, builtIn]) => {
    const owners: [string, object][] = [
      [name, builtIn],
      [`${name}.prototype`, Reflect.get(builtIn, "prototype") ?? {}],
    ];
    return owners.flatMap(([path, owner]) =>
      Object.entries(Object.getOwnPropertyDescriptors(owner))
        .filter(
          ([, { value }]) =>
            typeof value === "function" &&
            !Function.prototype.toString.call(value).endsWith("{ [native code] }"),
        )
        .map(([key]) => ({ owner, key, name: `${path}.${key}` })),
    );
  });
}

/** V8's own message does not say why an object is frozen. Sloppy code fails in silence, and then misses its method. */
export function explainBreakages(): void {
  process.on("uncaughtExceptionMonitor", (error) => {
    if (error instanceof TypeError && FROZEN.test(error.message)) writeAll(2, NOTE);
  });
}
