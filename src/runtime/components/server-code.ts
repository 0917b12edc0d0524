// The code of the components that render on this server. Node would hold a module for ever, so this is plain
// scripts, which go when nothing refers to their version any more.

import { compileFunction } from "node:vm";
import { type Definition, REGISTRY } from "../../protocol/components.js";

/** A map that does not keep its values alive. */
export class WeakValues<Value extends object> {
  readonly #refs = new Map<string, WeakRef<Value>>();
  readonly #cleaner = new FinalizationRegistry<string>((key) => this.get(key) ?? this.#refs.delete(key));

  get(key: string): Value | undefined {
    return this.#refs.get(key)?.deref();
  }

  set(key: string, value: Value): Value {
    this.#refs.set(key, new WeakRef(value));
    this.#cleaner.register(value, key);
    return value;
  }

  values(): Value[] {
    return [...this.#refs.values()].flatMap((ref) => ref.deref() ?? []);
  }
}

/** The definitions in a version's scripts. One that is in `known` already is not replaced. */
export function define(name: string, scripts: string[], known: WeakValues<Definition>): Definition[] {
  const registered = new Map<string, Definition[]>();
  Reflect.set(globalThis, REGISTRY, registered);
  try {
    // Unlike a script, a function is not kept in V8's cache of compiled code.
    for (const script of scripts) compileFunction(script, [], { filename: `extmod:component/${name}` })();
  } finally {
    Reflect.deleteProperty(globalThis, REGISTRY);
  }
  return [...registered.values()].flat().map((each) => known.get(each.id) ?? known.set(each.id, each));
}
