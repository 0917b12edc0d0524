// Between SES's repair and its freezing: what the host can have back at no cost to the guards.

import { missingGrant } from "./denials.js";
import { allowOverrides } from "./overrides.js";
import { guardStacks, type StackHook } from "./stacks.js";

/** What SES replaces or removes, as it was. */
interface Original {
  Error: ErrorConstructor;
  RegExp: RegExpConstructor;
  prepareStackTrace: StackHook | undefined;
  members: [owner: () => object[], key: PropertyKey, descriptor: PropertyDescriptor | undefined][];
}

/** Standard globals that SES does not know yet. Syntax alone leads to the first. */
export const NEWER_GLOBALS = ["SuppressedError", "DisposableStack", "AsyncDisposableStack"].filter(
  (name) => name in globalThis,
);

const iteratorPrototypeOf = (generator: { prototype: object }): object =>
  Object.getPrototypeOf(Object.getPrototypeOf(generator.prototype));

/** The same for members, which SES removes. None has state or power. */
const NEWER_MEMBERS: [owners: () => object[], key: PropertyKey][] = [
  [() => [Error, Error.prototype.constructor], "isError"],
  [() => [RegExp, RegExp.prototype.constructor], "escape"],
  [() => [iteratorPrototypeOf(function* () {})], Symbol.dispose],
  [() => [iteratorPrototypeOf(async function* () {})], Symbol.asyncDispose],
];

export function noteOriginal(): Original {
  return {
    Error,
    RegExp,
    prepareStackTrace: Error.prepareStackTrace,
    members: NEWER_MEMBERS.map(([owners, key]) => [
      owners,
      key,
      Object.getOwnPropertyDescriptor(owners()[0], key),
    ]),
  };
}

const LAST_MATCH =
  "$1 $2 $3 $4 $5 $6 $7 $8 $9 input $_ lastMatch $& lastParen $+ leftContext $` rightContext $'".split(" ");

/** `Error` and `RegExp` are the host's by now. Isolated modules get the ones that the prototypes name. */
export function keepHostBehaviour(original: Original): void {
  guardStacks(original.Error, original.prepareStackTrace);
  for (const [owners, key, descriptor] of original.members)
    for (const owner of descriptor ? owners() : [])
      Object.defineProperty(owner, key, descriptor as PropertyDescriptor);
  for (const name of LAST_MATCH) {
    Object.defineProperty(RegExp, name, { get: () => Reflect.get(original.RegExp, name) });
    Object.defineProperty(RegExp.prototype.constructor, name, { get: () => refuseLastMatch(name) });
  }
  Object.defineProperty(Date.prototype, "constructor", {
    value: withoutClock(Date.prototype.constructor as DateConstructor),
  });
  for (const [name, host] of Object.entries({ Date, Error, RegExp }))
    for (const made of [host, host.prototype.constructor])
      Object.defineProperty(made, "name", { value: name });
  allowOverrides(NEWER_GLOBALS);
}

/** As SES's own, but it names the grant. */
function withoutClock(shared: DateConstructor): object {
  const refuse = (): never => {
    const message = `This Date has no clock. To give an isolated or sandboxed module one, add "Date" to "globals" in its grants. The constructor of a date never has one, so use Date itself.`;
    throw missingGrant(TypeError, message);
  };
  function timeless(...parts: unknown[]): unknown {
    return new.target && parts.length > 0 ? Reflect.construct(shared, parts, new.target) : refuse();
  }
  const { prototype, parse, UTC, length } = Object.getOwnPropertyDescriptors(shared) as PropertyDescriptorMap;
  return Object.defineProperties(timeless, {
    prototype,
    parse,
    UTC,
    length,
    now: { value: refuse },
  } as PropertyDescriptorMap);
}

function refuseLastMatch(name: string): never {
  throw new TypeError(
    `RegExp.${name} would show what other code has matched, so an isolated or sandboxed module cannot read it. Use what exec() returns.`,
  );
}
