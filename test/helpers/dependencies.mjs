// A strict project in this process, with a CDN that answers as esm.sh does, and a registry on loopback.

import { readdirSync } from "node:fs";
import { esmSh } from "./esm-sh.mjs";
import { createLab, KEYS, SIGNERS } from "./lab.mjs";
import { nameRegistry, startRegistry } from "./registry.mjs";

export const ESM = "https://esm.sh";
export const STRICT = { strict: true, signers: SIGNERS, vendor: "vendor/extmod" };

/** Each version of `packages` is its code, or its code and its age in days. The default age is a year. */
export async function dependencyLab(packages, { policy = STRICT, files = {}, routes = {}, advisories } = {}) {
  const each = (part) =>
    Object.fromEntries(
      Object.entries(packages).map(([name, versions]) => [
        name,
        Object.fromEntries(
          Object.entries(versions).map(([version, value]) => [
            version,
            (Array.isArray(value) ? value : [value, 365])[part],
          ]),
        ),
      ]),
    );
  const answer = ({ url, headers }) =>
    url.startsWith(ESM) ? esmSh(each(0))["*"]({ url: url.slice(ESM.length), headers }) : { status: 404 };
  const lab = createLab(
    policy,
    { "*": answer, ...routes },
    { ...(policy.signers && { "me.key": KEYS.privateKey }), ...files },
  );
  lab.registry = await startRegistry(new Proxy({}, { get: (_, name) => each(1)[name] }), advisories);
  nameRegistry(lab, lab.registry);
  return lab;
}

/** Every file of a project that would be committed. */
export function snapshotOf(project) {
  return Object.fromEntries(
    readdirSync(project.folder, { withFileTypes: true })
      .filter(({ name }) => ![".extmod", "node_modules", ".git"].includes(name))
      .flatMap((item) => (item.isDirectory() ? project.files(item.name) : item.name))
      .map((file) => [file, project.read(file)]),
  );
}

export const pinsOf = (project) =>
  Object.keys(project.policy.policy.resources).map((url) => url.replace(ESM, ""));

/** The code that denies `specifier` in a fresh clone with no network. */
export async function offlineCodeOf(lab, specifier) {
  lab.remove(".extmod");
  return lab.codeOf(specifier, { cachedOnly: true });
}
