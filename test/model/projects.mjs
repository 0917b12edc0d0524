// Generates a small project that mixes extmod's features, and then edits it as a team or an attacker might.

import { baselineWith, OPEN } from "../helpers/folder.mjs";
import { KEYS, O, OTHER, openLab, SIGNERS, signedAt } from "../helpers/lab.mjs";
import { redirect, responseFor, sri } from "../helpers/origin.mjs";
import { fingerprintOf } from "../helpers/signing.mjs";
import { Host } from "../helpers/site.mjs";
import { wasmReturning } from "../helpers/wasm.mjs";

const RELEASE_BASE = `${O}/release/`;
const SCOPES = {
  [`${O}/`]: OPEN,
  [`${O}/signed/`]: { signers: ["me"], bundle: "pins.json" },
  [`${O}/self-signed/`]: { signers: ["me"] },
  [`${O}/isolated/`]: { isolate: true, dependencies: { [`${O}/`]: true, path: true } },
  [`${O}/sandboxed/`]: {
    sandbox: { timeout: 5000, globals: ["Date"] },
    dependencies: { [`${O}/`]: true, path: true },
  },
  [RELEASE_BASE]: { signers: ["me"], releases: true },
};
/** Each project takes its folders from one row, so that some can be prelinked and some pass strict mode. */
const FOLDERS = [
  ["open"],
  ["signed"],
  ["signed"],
  ["signed", "self-signed"],
  ["signed", "release"],
  ["self-signed"],
  ["release"],
  ["open", "isolated"],
  ["sandboxed", "sandboxed", "open", "isolated"],
  ["open", "signed", "self-signed", "isolated", "release"],
];

/** Each module's code holds its `name`. Its `specifier` is how the others import it. */
function generateModules({ below, chance, one }, routes, imports, isCommonJs) {
  const folders = one(FOLDERS);
  const modules = Array.from({ length: 2 + below(3) }, (_, id) => {
    const folder = one(folders);
    const module = { name: `module-${id}.`, folder, file: `m${id}.mjs`, url: `${O}/${folder}/m${id}.mjs` };
    const form = one(["url", "url", "query", "name", "redirect"]);
    module.specifier = module.url;
    if (form === "query") module.specifier += "?v=1";
    // The import map does not apply to `require`.
    else if (form === "name" && (!isCommonJs || id === 0))
      [module.specifier, imports[`name-${id}`]] = [`name-${id}`, module.url];
    else if (form === "redirect" && folder !== "release") {
      module.specifier = `${O}/latest/${id}.mjs`;
      routes[`/latest/${id}.mjs`] = redirect(module.url);
    }
    return module;
  });
  for (const [id, module] of modules.entries()) {
    const imported = modules.filter((_, other) => other === id + 1 || (other !== id && chance(0.2)));
    const load = (specifier) => (isCommonJs ? `require("${specifier}");` : `import "${specifier}";`);
    if (!isCommonJs && id === 0 && chance(0.4))
      module.asset = {
        folder: module.folder,
        file: "m0.wasm",
        url: `${O}/${module.folder}/m0.wasm`,
        code: wasmReturning(1),
      };
    module.code = [
      ...imported.map(({ specifier, url }) =>
        load(isCommonJs && specifier.startsWith("name") ? url : specifier),
      ),
      chance(0.3) ? load("node:path") : "",
      module.asset ? 'export const load = () => fetch(new URL("m0.wasm", import.meta.url));' : "",
      `${isCommonJs ? "exports." : "export const "}name = "${module.name}";`,
    ].join("\n");
  }
  return modules;
}

const setFields = (lab, url, fields) =>
  lab.editPolicy(({ policy: { resources } }) => {
    resources[url] = { ...resources[url], ...fields };
  });

function editLock(lab, change) {
  const lock = lab.has("deno.lock") ? JSON.parse(lab.read("deno.lock")) : { version: "5", remote: {} };
  change(lock);
  lab.write("deno.lock", lock);
}

/** Adds to the project's baseline, which is published by the time that the project is whole. */
function govern(project, rules) {
  const { scopes, resources, ...rest } = rules;
  const before = project.rules ?? {};
  const entries = (scopes ?? resources) && {
    scopes: { [`${O}/`]: OPEN, ...before.scopes, ...scopes },
    resources: { ...before.resources, ...resources },
  };
  project.rules = { ...before, ...rest, ...entries };
}

async function writeBaseline({ lab, rules, features }, { chance }) {
  const reportOnly = chance(0.4);
  const text = JSON.stringify(baselineWith({ ...rules, reportOnly }));
  const isPublished = chance(0.3);
  const baseline = isPublished ? { url: `${O}/company/baseline.json`, signers: ["me"] } : "baseline.json";
  lab.editPolicy((policy) => Object.assign(policy, { baseline }));
  features.push(...(reportOnly ? ["report only"] : []), ...(isPublished ? ["published"] : []));
  if (!isPublished) return lab.write(baseline, text);
  const host = new Host(`${O}/company/`, KEYS);
  await host.publish({ "baseline.json": text });
  for (const [name, body] of host.files) lab.routes[`/company/${name}`] = body;
}

/** Has another host serve all that the origin does. */
function mirror({ lab }) {
  const { "*": rest = () => ({ status: 404 }) } = lab.routes;
  lab.editPolicy((policy) => Object.assign(policy, { network: { mirrors: { [O]: OTHER } } }));
  lab.routes["*"] = ({ url, headers }) =>
    url.startsWith(OTHER)
      ? responseFor(lab.routes, { url: url.slice(OTHER.length), headers })
      : rest({ url, headers });
}

/** Each gets the project, and two of its modules. */
const EDITS = {
  deny: ({ lab }, { url }) => setFields(lab, url, { deny: true }),
  "deny the bundle": ({ lab }, { url, folder }) =>
    setFields(lab, folder === "release" ? `${RELEASE_BASE}release.sigstore.json` : `${url}.sigstore.json`, {
      deny: true,
    }),
  "pin other content": ({ lab }, { url }) => setFields(lab, url, { integrity: sri("other") }),
  "demand a pin": ({ lab }, { url }) => setFields(lab, url, { integrity: false }),
  "demand another signer": ({ lab }, { url }) => setFields(lab, url, { signers: ["other"] }),
  "allow any import": ({ lab }, { url }) => setFields(lab, url, { dependencies: true }),
  "allow no import": ({ lab }, { url }) => setFields(lab, url, { dependencies: false }),
  isolate: ({ lab }, { url }) => setFields(lab, url, { isolate: true }),
  sandbox: ({ lab }, { url }) => setFields(lab, url, { sandbox: { memoryMb: 64 } }),
  "demand a sandbox in a baseline": (project, { folder }) =>
    govern(project, { scopes: { [`${O}/${folder}/`]: { sandbox: { timeout: 200 } } } }),
  "pin a redirecting URL": ({ lab, options }, { specifier, code }) => {
    setFields(lab, specifier, { redirect: undefined, integrity: sri(code), dependencies: true });
    // Once the store holds a pin's bytes, no request is sent, and so the redirect's target has no say.
    options.reload = true;
  },
  "map one URL to another": ({ lab }, from, to) =>
    lab.editPolicy(({ imports }) => Object.assign(imports, { [from.specifier]: to.url })),
  "lower a limit": ({ lab }) =>
    lab.editPolicy((policy) => Object.assign(policy, { limits: { graphModules: 2 } })),
  "revoke a hash": (project, { code }, { file }) =>
    govern(project, { revoked: [{ integrity: sri(code, file === "m0.mjs" ? "sha384" : "sha256") }] }),
  "revoke a URL": (project, { url }) => govern(project, { revoked: [{ url }] }),
  "revoke the key": (project) => govern(project, { revoked: [{ key: fingerprintOf(KEYS) }] }),
  "deny a built-in to all": (project) => govern(project, { denyDependencies: ["node:path"] }),
  "deny in a baseline": (project, { url }) => govern(project, { resources: { [url]: { deny: true } } }),
  "demand pins in a baseline": (project, { folder }) =>
    govern(project, { scopes: { [`${O}/${folder}/`]: { integrity: false } } }),
  "demand a signer in a baseline": (project, { folder }) =>
    govern(project, {
      signers: { company: { publicKey: KEYS.publicKey } },
      scopes: { [`${O}/${folder}/`]: { signers: ["company"] } },
    }),
  "use a mirror": mirror,
  "use a mirror that a baseline does not list": (project) => {
    mirror(project);
    govern(project, { scopes: {} });
  },
  "let the release supply the pins": ({ lab }) =>
    lab.editPolicy(({ policy }) => Object.assign(policy.scopes[RELEASE_BASE], { integrity: "release" })),
  "revoke the asset": (project) => govern(project, { revoked: [{ integrity: sri(wasmReturning(1)) }] }),
  "deny the asset": ({ lab, modules }) => setFields(lab, modules[0].asset.url, { deny: true }),
  "unpin the asset": ({ lab, modules }) =>
    lab.editPolicy(({ policy }) => delete policy.resources[modules[0].asset.url]),
  "change a locked hash": ({ lab }, { url }) =>
    editLock(lab, ({ remote }) => Object.assign(remote, { [url]: "0".repeat(64) })),
  "lock another redirect": ({ lab }, from, to) =>
    editLock(lab, (lock) => Object.assign(lock, { redirects: { ...lock.redirects, [from.url]: to.url } })),
};

/** The edits that only some projects can take are listed several times, or they would be rare. */
function editsFor({ options, modules: [{ asset }] }, from, to) {
  const special = {
    deny: from.specifier.includes("?"),
    "deny the bundle": ["release", "self-signed"].includes(from.folder),
    "let the release supply the pins": from.folder === "release",
    "pin a redirecting URL": from.specifier.includes("/latest/"),
    "revoke the asset": asset,
    "deny the asset": asset,
    "unpin the asset": asset,
    "change a locked hash": options.lock,
    // Without --frozen, `validate --online` asks the origin again, as `run --reload` does.
    "lock another redirect": options.frozen && from !== to,
  };
  return Object.keys(EDITS).flatMap((edit) =>
    edit in special ? Array(special[edit] ? 8 : Number(edit === "deny")).fill(edit) : [edit],
  );
}

/** Gives the `lab`, which the caller closes, its `modules`, the `options` to run it with, and its `features`. */
export async function generateProject(choose, otherKeys) {
  const { chance, one } = choose;
  const [routes, imports] = [{}, {}];
  const isCommonJs = chance(0.15);
  const modules = generateModules(choose, routes, imports, isCommonJs);
  const files = modules.flatMap((module) => [module, module.asset ?? []].flat());
  const released = files.filter(({ folder }) => folder === "release");
  for (const { folder, url, code } of files.filter((file) => !released.includes(file)))
    Object.assign(
      routes,
      folder === "self-signed" ? signedAt(url.slice(O.length), code) : { [url.slice(O.length)]: code },
    );
  if (released.length > 0) {
    const host = new Host(RELEASE_BASE, KEYS);
    await host.publish(Object.fromEntries(released.map(({ file, code }) => [file, code])));
    routes["*"] = (request) => (request.url.startsWith("/release/") ? host.route(request) : { status: 404 });
  }
  const signers = { ...SIGNERS, other: { publicKey: "other.pub" } };
  const scopes = isCommonJs ? { ...SCOPES, [`${O}/`]: { ...OPEN, format: "commonjs" } } : SCOPES;
  const lab = openLab({ signers, imports, scopes }, routes, {
    "app.mjs": `import "${modules[0].specifier}";`,
    "host.mjs": `import { sandbox } from "extmod";\nawait sandbox("${modules[0].specifier}");`,
    "other.pub": otherKeys.publicKey,
  });

  const project = { lab, modules, options: {}, features: isCommonJs ? ["CommonJS"] : [] };
  const did = async (feature, done) => (await done).passed && project.features.push(feature);
  if (chance(0.7)) {
    const named = chance(0.5) ? released.filter(({ name }) => name).map(({ url }) => url) : [];
    await did("pins", lab.command("pin", [lab.path("app.mjs"), ...named]));
    if (chance(0.6)) await lab.command("prelink", [lab.path("app.mjs")]);
    if (Object.keys(lab.policy.policy.resources).length > 0) await lab.signPins();
  }
  if (chance(0.3)) {
    await lab.import(modules[0].specifier, { lock: true });
    project.options = { lock: true, frozen: lab.has("deno.lock") && chance(0.6) };
  }
  project.unedited = lab.read(".extmod.json");
  for (let left = one([0, 1, 1, 2]); left > 0; left--) {
    const [from, to] = [one(modules), one(modules)];
    const edit = one(editsFor(project, from, to));
    EDITS[edit](project, from, to);
    project.features.push(edit);
  }
  if (project.rules) await writeBaseline(project, choose);
  return project;
}
