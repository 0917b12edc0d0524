// Every decision that rests on Node's version, each with its reason.

const [MAJOR = 0, MINOR = 0, PATCH = 0] = process.versions.node.split(".").map(Number);

function since(major: number, minor = 0, patch = 0): boolean {
  return (MAJOR - major || MINOR - minor || PATCH - patch) >= 0;
}

/** Before these releases, `registerHooks` breaks CommonJS when another loader is in the chain. */
export const hasSoundSyncHooks =
  since(25, 1) || (MAJOR === 24 && since(24, 11, 1)) || (MAJOR === 22 && since(22, 22, 3));

/** Asynchronous hooks run inside synchronous ones, so one that wants extmod's source needs `EXTMOD_HOOKS=thread`. */
export function usesSyncHooks(): boolean {
  return hasSoundSyncHooks && process.env.EXTMOD_HOOKS !== "thread";
}

/** Only synchronous hooks hear of a `require`, and before Node 24 it cannot load an ES module that imports a URL. */
export function whyRequireTakesNoUrl(): string | undefined {
  if (!since(24) || !hasSoundSyncHooks)
    return `require() takes a URL from Node 24.11.1 and 25.1, and this is Node ${process.versions.node}`;
  return usesSyncHooks() ? undefined : "require() takes no URL under EXTMOD_HOOKS=thread";
}

/** From this version, the namespace of a CommonJS module has the name "module.exports" too. */
export const namesModuleExports = since(23, 1);

/** The flag lost its prefix when the permission model became stable. */
export const PERMISSION_FLAG =
  since(23, 5) || (MAJOR === 22 && since(22, 13)) ? "--permission" : "--experimental-permission";

/** Earlier versions have no `--allow-net`, and leave the network open. */
export const restrictsNetwork = since(25);

/** Node 20 links a module's imports by specifier alone, so two types of one specifier would get one module. */
export const linksBySpecifierAlone = !since(22);
