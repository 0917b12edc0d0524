// The host's own modules, which client modules import in place of a copy.

import * as React from "react";
import * as jsxRuntime from "react/jsx-runtime";
import * as ReactDOM from "react-dom";

export type Exports = Record<string, unknown>;

/** Some bundlers give a CommonJS package only as the default export. */
function ofCommonJs(namespace: Exports): Exports {
  const all = { ...(namespace.default as Exports), ...namespace };
  return { ...all, default: all };
}

function reactPackages(): [string, Exports][] {
  const jsxDEV = (type: never, props: never, key: never, isStatic: boolean): unknown =>
    (isStatic ? jsxRuntime.jsxs : jsxRuntime.jsx)(type, props, key);
  return [
    ["react", ofCommonJs(React)],
    ["react-dom", ofCommonJs(ReactDOM)],
    ["react/jsx-runtime", ofCommonJs(jsxRuntime)],
    ["react/jsx-dev-runtime", ofCommonJs({ ...jsxRuntime, jsxDEV })],
  ];
}

let fromReact: Map<string, Exports> | undefined;
const given = new Map<string, Exports>();

const isSame = (one: Exports, other: Exports): boolean =>
  one === other || [...Object.keys(one), ...Object.keys(other)].every((name) => one[name] === other[name]);

/** Gives whether a module has been added, and whether one has been replaced, as hot reloading does. */
export function addShared(modules: Record<string, object>): { hasAdded: boolean; hasReplaced: boolean } {
  const entries = Object.entries(Object(modules) === modules ? modules : { "": undefined }) as [
    string,
    Exports,
  ][];
  const wrong = entries.find(([, exports]) => Object(exports) !== exports);
  if (wrong)
    throw new TypeError(
      'shareModules takes each package under its name: import * as theme from "@acme/theme"; shareModules({ "@acme/theme": theme }).',
    );
  const changed = entries.filter(
    ([name, exports]) => !given.has(name) || !isSame(given.get(name) as Exports, exports),
  );
  const hasReplaced = changed.some(([name]) => given.has(name));
  for (const [name, exports] of changed) given.set(name, exports);
  return { hasAdded: changed.length > 0, hasReplaced };
}

/** `isComplete` is false for React, since code may import a name that only its newer versions have. */
export function sharedModule(
  specifier: string,
  importer: string,
): { namespace: Exports; isComplete: boolean } {
  fromReact ??= new Map(reactPackages());
  const own = fromReact.get(specifier);
  if (own) return { namespace: own, isComplete: false };
  const exports = given.get(specifier);
  if (!exports) {
    const name = JSON.stringify(specifier);
    throw new Error(
      `${importer} imports ${name}, which is a shared package, and the host has not provided it. Call shareModules({ ${name}: … }) at the top of a module that the server and the browser both load before Remote renders.`,
    );
  }
  // A CommonJS package is its own default export.
  const namespace =
    "default" in exports
      ? exports
      : Object.defineProperties({ default: exports }, Object.getOwnPropertyDescriptors(exports));
  return { namespace, isComplete: true };
}

/** The host has offered its own instance, and the policy has had a copy bundled. */
export function warnIfOffered(specifier: string): void {
  if (!given.has(specifier)) return;
  const name = JSON.stringify(specifier);
  console.warn(
    `shareModules() was given ${name}, but a remote component runs its own copy. Add ${name} to "client.shared" in the policy.`,
  );
}
