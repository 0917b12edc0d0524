import { onTestFinished, vi } from "vitest";
import { createLab, KEYS, O, SIGNERS } from "./lab.mjs";
import { Host } from "./site.mjs";

export const BASE = `${O}/flags/`;
export const MAIN = `${BASE}m.js`;
export const DAY = 86_400_000;
export const RELEASES = { dependencies: true, signers: ["me"], releases: true };

/** Each file but `same.js` names its version. */
export const tree = (version) => ({
  "m.js": 'export { v } from "./dep.js"; import "./same.js"; export const later = () => import("./lazy.js");',
  "dep.js": `export const v = ${version};`,
  "same.js": "export {};",
  "lazy.js": `export const v = ${version}; // lazy`,
});

/** The version of a graph of `tree`, or the code of its denial. */
export const versionOf = (module) =>
  module.denial?.code ?? Number(/v = (\d+)/.exec((module.imports["./dep.js"] ?? module).code)[1]);

/** A lab whose policy takes releases at `BASE`. `load` imports `MAIN` in a new program. */
export function releaseLab({ scope, scopes, ...rest } = {}, files = {}) {
  const host = new Host(BASE, KEYS);
  const policy = { signers: SIGNERS, ...rest, scopes: { [BASE]: { ...RELEASES, ...scope }, ...scopes } };
  const lab = createLab(policy, { "*": host.route }, files);
  return { lab, host, load: async (options) => versionOf(await lab.import(MAIN, options)) };
}

export function passTime(milliseconds) {
  onTestFinished(() => vi.useRealTimers());
  vi.setSystemTime(Date.now() + milliseconds);
}
