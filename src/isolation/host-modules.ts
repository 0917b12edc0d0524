import { CHECKED_BUILTINS } from "../core/policy/isolation/powers.js";
import type { Freezer } from "./freezer.js";
import { withPlainErrors } from "./plain-errors.js";

/** Nothing in these leads to `node:events`, whose prototype Node and most packages must be able to override. */
const FREEZABLE = /^node:(?:buffer|os|querystring|string_decoder|url|util|util\/types)$/;

/** Node would hand `inspect` to an object that it refuses. `format` takes one, of strings. */
function onlyText(value: unknown): unknown {
  if (Object(value) !== value) return value;
  return Object.fromEntries(Object.entries(value as object).filter(([, part]) => typeof part === "string"));
}

/** A copy of `path`, and of `posix` and `win32` in it, that throws none of Node's own errors. */
function isolatedPath(path: object, copies = new Map<object, object>()): object {
  const copy: Record<string, unknown> = {};
  copies.set(path, copy);
  for (const [name, value] of Object.entries(path)) {
    if (typeof value === "function")
      copy[name] = withPlainErrors((...parts: unknown[]) => value(...parts.map(onlyText)));
    else copy[name] = typeof value === "object" ? (copies.get(value) ?? isolatedPath(value, copies)) : value;
  }
  return copy;
}

function namespaceOf(named: object, exports: object): object {
  return Object.freeze({ __proto__: null, ...named, default: exports, [Symbol.toStringTag]: "Module" });
}

/** What an isolated module gets of a built-in, a package or a local file. The last two are handed over as they are. */
export function grantedNamespace(specifier: string, namespace: object, freezer: Freezer): object {
  if (!specifier.startsWith("node:")) return namespace;
  const exports: object = Reflect.get(namespace, "default");
  if (CHECKED_BUILTINS.includes(specifier)) {
    const path = freezer.freeze(isolatedPath(exports));
    return namespaceOf(path, path);
  }
  if (FREEZABLE.test(specifier)) {
    freezer.freeze(exports);
    return namespace;
  }
  if (Object.getPrototypeOf(exports) !== Object.prototype) return namespace;
  // Packages patch the others, so they cannot be frozen. With a copy, an isolated module at least replaces none of their functions.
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
  return namespaceOf(namespace, copy);
}
