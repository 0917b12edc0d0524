import type { Freezer } from "../freezer.js";

/** A `process` that has only `env`: a copy of these variables. */
export function processWith(names: string[], freezer: Freezer, warnOf: (name: string) => void): object {
  const present = names.filter((name) => Object.hasOwn(process.env, name));
  const copy = Object.fromEntries(present.map((name) => [name, process.env[name]]));
  const withheld = new Set(Object.keys(process.env).filter((name) => !names.includes(name)));
  const handler: ProxyHandler<object> = {
    get(target, name) {
      // Code looks for optional variables, so this cannot throw. But it would have got a value.
      if (typeof name === "string" && withheld.has(name)) warnOf(name);
      return Reflect.get(target, name);
    },
  };
  return Object.freeze({ env: new Proxy(freezer.freeze(copy), freezer.freeze(handler)) });
}
