import { CHECKED_BUILTINS } from "../policy/isolation/powers.js";
import type { Freezer } from "./freezer.js";

/** Nothing in these leads to `node:events`, whose prototype Node and most packages must be able to override. */
const FREEZABLE = [
  ...CHECKED_BUILTINS,
  ...["buffer", "os", "string_decoder", "url", "util", "util/types"].map((name) => `node:${name}`),
];

/** What an isolated module gets of a built-in, a package or a local file. The last two are handed over as they are. */
export function grantedNamespace(specifier: string, namespace: object, freezer: Freezer): object {
  if (!specifier.startsWith("node:")) return namespace;
  const exports: object = Reflect.get(namespace, "default");
  if (FREEZABLE.includes(specifier)) {
    freezer.freeze(exports);
    return namespace;
  }
  if (Object.getPrototypeOf(exports) !== Object.prototype) return namespace;
  // Packages patch the others, so they cannot be frozen. With a copy, a guest at least replaces none of their functions.
  const copy = Object.freeze(
    Object.defineProperties(
      {},
      Object.fromEntries(
        Object.keys(exports).map((name) => [
          name,
          { enumerable: true, get: () => Reflect.get(exports, name) },
        ]),
      ),
    ),
  );
  return Object.freeze({ __proto__: null, ...namespace, default: copy, [Symbol.toStringTag]: "Module" });
}
