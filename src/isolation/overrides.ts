// An object cannot be assigned a property that it inherits as read-only, and freezing makes every property so. The
// remedy is an accessor on the prototype, whose setter defines the property on the object that was assigned to.

/**
 * SES sees to `Object`, `Function` and `Iterator`. Arrays and typed arrays are left out: V8 drops its fast paths for
 * `map`, `slice` and the like in the whole process once their `constructor` is an accessor. In isolated code,
 * `compile/isolated/subclasses.ts` covers those.
 */
const SUBCLASSABLE =
  `AggregateError ArrayBuffer Boolean DataView Date Error EvalError FinalizationRegistry Map Number
  Promise RangeError ReferenceError RegExp Set SharedArrayBuffer String SyntaxError TypeError URIError WeakMap WeakRef
  WeakSet`.split(/\s+/);

/** Call it before the built-ins are frozen. `newerGlobals` names the classes that SES does not know yet. */
export function allowOverrides(newerGlobals: string[]): void {
  for (const kind of subclassableKinds(newerGlobals)) allowSubclasses(kind.prototype);
  for (const [prototype, keys] of overriddenMethods()) for (const key of keys) allowOverride(prototype, key);
}

function subclassableKinds(newerGlobals: string[]): { prototype: object }[] {
  return [
    ...[...SUBCLASSABLE, ...newerGlobals].map((name) => Reflect.get(globalThis, name)),
    ...["CompileError", "LinkError", "RuntimeError"].map((name) => Object(globalThis.WebAssembly)[name]),
  ].filter(Boolean);
}

/** What libraries assign to single objects, as mongoose and mysql2 do. Each one slows the start. */
function overriddenMethods(): [prototype: object, keys: string[]][] {
  return [
    [Buffer.prototype, Object.keys(Buffer.prototype)],
    [Promise.prototype, ["catch", "finally"]],
    [Date.prototype, ["toISOString", "toJSON", "valueOf"]],
    [RegExp.prototype, ["toString"]],
  ];
}

/** For a class that is compiled to ES5, which assigns `constructor` to its prototype. */
function allowSubclasses(prototype: object): void {
  const value = prototype.constructor;
  allowOverride(prototype, "constructor", setConstructor);
  // A new prototype for this one would slow down every array with holes.
  if (prototype === String.prototype) return;
  // Node skips an accessor, and looks further up for a plain `constructor`. With none, Node 20 prints an error as `{}`,
  // and a worker's error reaches its parent empty.
  const above = Object.create(Object.getPrototypeOf(prototype), { constructor: { value } });
  Object.setPrototypeOf(prototype, above);
  if (Object.hasOwn(prototype, "message")) {
    // hapi's Boom refuses an error whose own prototype has a `message` that is frozen or an accessor.
    moveUp(prototype, "message");
    allowOverride(prototype, "name");
  }
  // For `%s`, Node takes these two for the app's own unless they stand beside a plain `constructor`.
  if (prototype === Date.prototype || prototype === Error.prototype) moveUp(prototype, "toString");
  if (prototype === Date.prototype) moveUp(prototype, Symbol.toPrimitive);
}

/** `prototype` then inherits the member, and it can be overridden. */
function moveUp(prototype: object, key: PropertyKey): void {
  const above = Object.getPrototypeOf(prototype);
  Object.defineProperty(above, key, { value: Reflect.get(prototype, key), configurable: true });
  Reflect.deleteProperty(prototype, key);
  allowOverride(above, key);
}

function allowOverride(
  prototype: object,
  key: PropertyKey,
  set: (value: unknown) => void = setterOf(key),
): void {
  const { value, configurable } = Object.getOwnPropertyDescriptor(prototype, key) ?? {};
  if (value === undefined || !configurable) return;
  const get = (): unknown => value;
  // `harden` calls no getter, so it needs a property that leads to the value.
  get.originalValue = value;
  Object.defineProperty(prototype, key, { get, set });
}

/** Throws for a frozen object, and so for the prototype itself. */
function defineAsAssigned(target: object, key: PropertyKey, value: unknown): void {
  Object.defineProperty(target, key, { value, writable: true, enumerable: true, configurable: true });
}

/** Setters are written as methods, which have no `prototype` to freeze. */
function setterOf(key: PropertyKey): (value: unknown) => void {
  return {
    set(this: object, value: unknown): void {
      defineAsAssigned(this, key, value);
    },
  }.set;
}

/** A subclass assigns its methods next, static ones too, and any of them may override a frozen one. */
const { setConstructor } = {
  setConstructor(this: object, subclass: unknown): void {
    defineAsAssigned(this, "constructor", subclass);
    if (typeof subclass !== "function") return;
    copyReadOnlyMembers(this, Object.prototype);
    copyReadOnlyMembers(subclass, Function.prototype);
  },
};

/** Gives `heir` a writable copy of each read-only member that it inherits from below `root`. */
function copyReadOnlyMembers(heir: object, root: object): void {
  const seen = new Set(Reflect.ownKeys(heir));
  for (let owner = Object.getPrototypeOf(heir); owner && owner !== root; owner = Object.getPrototypeOf(owner))
    for (const key of Reflect.ownKeys(owner)) {
      if (seen.has(key)) continue;
      seen.add(key);
      const member = Object.getOwnPropertyDescriptor(owner, key);
      if (member?.writable === false && !member.configurable)
        Reflect.defineProperty(heir, key, { ...member, writable: true, configurable: true });
    }
}
