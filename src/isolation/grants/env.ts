import type { Freezer } from "../freezer.js";

/** A `process` that has only `env`: a copy of these variables. */
export function processWith(names: string[], freezer: Freezer, warnOf: (name: string) => void): object {
  const hostValue = (name: string): string | undefined =>
    Object.hasOwn(process.env, name) ? process.env[name] : undefined;
  const copy = Object.fromEntries(
    names.flatMap((name) => (hostValue(name) === undefined ? [] : [[name, hostValue(name)]])),
  );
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
