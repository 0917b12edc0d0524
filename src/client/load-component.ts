// From what the server says of a version to its component, on the server and in the browser.

import type { ComponentType } from "react";
import {
  type BundleDefinition,
  type ClientBundle,
  type ComponentVersion,
  SERVER_LOADER,
  SERVER_REGISTRY,
  type ServedFile,
  type ServerLoader,
  type ServerRegistry,
} from "../protocol/components.js";
import { Linker } from "./linker.js";
import { PageFiles } from "./page-files.js";
import { addShared, type Exports } from "./shared-modules.js";

export type Load =
  | { status: "pending"; settled: Promise<void> }
  | { status: "loaded"; component: ComponentType<object> }
  | { status: "failed"; error: unknown };

/** A module's top-level await must not hold every response open. */
const SERVER_LOAD_MS = 5000;

export const serverRegistry = (): ServerRegistry | undefined => Reflect.get(globalThis, SERVER_REGISTRY);

/** Some servers have a `document` for their own ends, and none has a window that holds it. */
export const IS_SERVER: boolean = globalThis.document?.defaultView !== (globalThis as unknown);

const page = new PageFiles();
let linker: Linker | undefined;
let loads = new WeakMap<object, Load>();

/** Gives client modules the host's own instances of the packages in `client.shared`. Call it at a module's top level. */
export function shareModules(modules: Record<string, object>): void {
  const { hasAdded, hasReplaced } = addShared(modules);
  if (hasReplaced) linker = undefined;
  if (!hasAdded) return;
  loads = new WeakMap();
  serverRegistry()?.retryFailed();
}

function run({ entry }: ClientBundle): ReturnType<Linker["open"]> {
  linker ??= new Linker(IS_SERVER ? { definitionOf: (id) => serverRegistry()?.definitionOf(id) } : page);
  return linker.open(entry.key);
}

/** The exports are wrapped, because a promise would call one that is named `then`. */
async function runToEnd(bundle: ClientBundle): Promise<{ exports: Exports }> {
  const result = run(bundle);
  return result instanceof Promise ? result : { exports: result };
}

/** The browser knows them only once the version has loaded. */
export function stylesOf({ version, entry }: ComponentVersion): ServedFile[] {
  const known = IS_SERVER
    ? serverRegistry()?.codeOf(version)
    : (page.definitionOf(entry.key) as BundleDefinition);
  return known?.styles ?? [];
}

/** A bundle's exports, in the browser. */
export async function loadExports(
  bundle: ClientBundle,
  nonce: string | undefined,
): Promise<{ exports: Exports }> {
  await page.load(bundle, nonce);
  return runToEnd(bundle);
}

function componentIn(exports: Exports, { name, export: exportName }: ComponentVersion): Load {
  const component = exports[exportName];
  // `memo`, `forwardRef` and `lazy` give objects.
  if (typeof component === "function" || (Object(component).$$typeof && !("props" in Object(component))))
    return { status: "loaded", component: component as ComponentType<object> };
  throw new TypeError(`The export "${exportName}" of ${name} is not a React component.`);
}

/** Starts to load a version, and gives how far that is. It is loaded at once where nothing must be waited for. */
export function loadComponent(of: ComponentVersion, nonce: string | undefined): Load {
  const code = IS_SERVER ? serverRegistry()?.codeOf(of.version) : undefined;
  if (IS_SERVER && !code) {
    const message = `This process does not hold that version of ${of.name}, or it is revoked. Call remoteComponent() for each request.`;
    return { status: "failed", error: new Error(message) };
  }
  const key = code ?? of;
  const known = loads.get(key);
  if (known?.status === "failed") code?.report(known);
  if (known) return known;
  const end = (finish: () => Load): Load => {
    let load: Load;
    try {
      load = finish();
    } catch (error) {
      load = { status: "failed", error };
    }
    loads.set(key, load);
    if (load.status === "failed") code?.report(load);
    return load;
  };
  return end(() => {
    const downloading = code ? undefined : page.load(of, nonce);
    const result = downloading ? downloading.then(() => runToEnd(of)) : run(of);
    if (!(result instanceof Promise)) return componentIn(result, of);
    const settled = (code ? inTime(result, of.name) : result).then(
      ({ exports }) => void end(() => componentIn(exports, of)),
      (error) => void end(() => ({ status: "failed", error })),
    );
    return { status: "pending", settled };
  });
}

function inTime<T>(loading: Promise<T>, name: string): Promise<T> {
  return new Promise((resolve, reject) => {
    const late = new Error(`A top-level await has kept ${name} from loading for ${SERVER_LOAD_MS} ms.`);
    const timer = setTimeout(reject, SERVER_LOAD_MS, late);
    loading.then(resolve, reject).finally(() => clearTimeout(timer));
  });
}

const loadOnServer: ServerLoader = (version) => {
  const load = loadComponent(version, undefined);
  return load.status === "pending" ? load.settled : undefined;
};
if (IS_SERVER) Reflect.set(globalThis, SERVER_LOADER, loadOnServer);
