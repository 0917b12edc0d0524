// Generates what an origin serves, with the traps that pins have to hold against.
import { redirect, typed } from "../helpers/origin.mjs";

/** It means one thing as JavaScript, and another as TypeScript. */
const AMBIGUOUS = 'const f = () => "called", a = 1, b = 2; export const parsed = f<a>(b);';

export function chooser(random) {
  const below = (limit) => Math.floor(random() * limit);
  return {
    below,
    chance: (share) => random() < share,
    one: (items) => items[below(items.length)],
    shuffled: (items) =>
      items
        .map((item) => [random(), item])
        .sort(([a], [b]) => a - b)
        .map(([, item]) => item),
  };
}

const KINDS = {
  module: (id) => ({ path: `/p${id}@1.0.0/m.mjs` }),
  bare: (id) => ({ path: `/p${id}@1.0.0` }),
  range: (id) => ({ path: `/p${id}@^1.2/m.mjs?target=node` }),
  typescript: (id) => ({ path: `/p${id}/m.ts`, type: "video/mp2t", extra: "export const n: number = 1;" }),
  bareTypescript: (id) => ({
    path: `/p${id}/ts`,
    type: "application/typescript",
    extra: "export const n: number = 1;",
  }),
  latin: (id) => ({
    path: `/p${id}/latin.js`,
    type: "text/javascript; charset=windows-1252",
    extra: 'export const text = "é";',
    encoding: "latin1",
  }),
  json: (id) => ({ path: `/p${id}/data.json`, type: "application/json", isJson: true }),
  bareJson: (id) => ({ path: `/p${id}/data`, type: "application/json", isJson: true }),
};

/**
 * `routes` are for an origin. Each of `modules` has the `name` that its code holds, the `path` that serves it,
 * the `specifier` that others import it by, and the module that each of its static `imports` must lead to.
 */
export function generateGraph({ below, chance, one }, size) {
  const routes = {};
  const modules = Array.from({ length: size }, (_, id) => {
    const kind = id === 0 && size > 8 ? "module" : one(["module", "module", "module", ...Object.keys(KINDS)]);
    const module = { name: `module-${id}.`, imports: {}, ...KINDS[kind](id) };
    module.specifier = module.path;
    if (kind === "bare" && chance(0.6)) {
      module.specifier = `/p${id}@^1.0.0`;
      module.esmPath = `/p${id}@1.0.0/node/p${id}.mjs`;
    } else if (chance(0.2)) {
      module.specifier = `/latest/${id}`;
      routes[module.specifier] = redirect(module.path);
    } else if (kind === "module" && chance(0.25)) {
      module.specifier = `/download/${id}.mjs`;
      let signatures = 0;
      routes[module.specifier] = () => redirect(`${module.path}?signature=${++signatures}`);
    }
    return module;
  });

  // A pack is written only for a large graph.
  if (size > 8) for (const target of modules.slice(1)) modules[0].imports[target.specifier] = target;
  for (const module of [...modules].filter(({ isJson }) => !isJson)) {
    for (let count = below(3); count > 0; count--) {
      const target = one(modules.slice(0, size));
      module.imports[target.specifier] = target;
    }
    module.isGranted = chance(0.3);
    module.extra = `${module.extra ?? ""}${chance(0.4) ? "export const where = import.meta.url;" : ""}`;
    if (chance(0.2)) module.extra += "export const load = (name) => import(name);";
    if (chance(0.1)) module.extra += 'export const missing = () => import("./missing.mjs");';
    if (!module.path.includes("/m.mjs") || !chance(0.5)) continue;
    // The same bytes lie in a second folder, where their neighbour is another module.
    const twin = { ...module, imports: { ...module.imports } };
    twin.specifier = twin.path = module.path.replace("/m.mjs", "-next/m.mjs");
    for (const each of [module, twin]) {
      const path = each.path.replace(/m\.mjs.*/, "near.mjs");
      each.imports["./near.mjs"] = { name: `near-${modules.length}.`, path, specifier: path, imports: {} };
      modules.push(each.imports["./near.mjs"]);
    }
    modules.push(twin);
  }

  for (const module of modules) {
    const { path, specifier, esmPath, type = "text/javascript" } = module;
    routes[path] = typed(type, Buffer.from(sourceOf(module), module.encoding));
    if (!esmPath) continue;
    routes[path].headers["x-esm-path"] = esmPath;
    routes[specifier] = routes[path];
  }
  return { routes, modules };
}

function sourceOf({ name, isJson, imports, isGranted, extra = "" }) {
  if (isJson) return JSON.stringify({ name });
  const lines = Object.entries(imports).map(
    ([specifier, target], index) =>
      `export * as i${index} from "${specifier}"${target.isJson ? ' with { type: "json" }' : ""};`,
  );
  return [
    ...lines,
    isGranted ? 'import "node:os";' : "",
    `export const name = "${name}";`,
    AMBIGUOUS,
    extra,
  ].join("\n");
}

const TYPES = [
  "application/typescript",
  "text/tsx",
  "text/jsx",
  "application/json",
  "text/css",
  "application/wasm",
  "text/html",
  "text/plain",
  "text/javascript",
  "text/javascript; charset=utf-16le",
  "text/javascript; charset=koi8-r",
];

export const pickType = ({ one }) => one(TYPES);

/** Another place that serves the bytes of `path`, and other code beside them. */
export function mirrorOf(path, { one }) {
  return `/mirror${path.replace(/\?.*/, "")}${one(["", "", ".ts", ".json", "?signature=1"])}`;
}

/** The routes of an origin that has turned against some of its modules. */
export function hostileRoutes({ routes, modules }, choose, { canFail = true } = {}) {
  const changed = { ...routes };
  changed["*"] = ({ url }) => {
    const original =
      routes[url.replace(/^\/mirror|\?.*/g, "")] ??
      modules
        .map(({ path }) => url.startsWith(`/mirror${path.replace(/\?.*/, "")}`) && routes[path])
        .find(Boolean);
    if (!url.startsWith("/mirror")) return { status: 404 };
    return url.includes("near.mjs") || !original?.body
      ? 'export const name = "planted";'
      : typed(type, original.body);
  };
  const type = pickType(choose);
  for (const { path, specifier, name } of modules.filter(() => choose.chance(0.35))) {
    const { body } = routes[path];
    const alike = modules.filter((other) => other.name === name && other.path !== path);
    const tricks = [
      typed(pickType(choose), body),
      typed(pickType(choose), body),
      redirect(mirrorOf(path, choose)),
      redirect(mirrorOf(path, choose)),
      ...alike.flatMap((other) => Array(3).fill(redirect(other.path))),
      ...(canFail && choose.chance(0.3)
        ? [redirect(choose.one(modules).path), `${body} // changed`, { status: choose.one([404, 503]) }]
        : []),
    ];
    changed[choose.chance(0.8) ? path : specifier] = choose.one(tricks);
  }
  return changed;
}

/** Other spellings of one URL. */
export function respell(url, { one }) {
  const [origin, path] = [new URL(url).origin, url.slice(new URL(url).origin.length)];
  return one([
    url,
    origin + path.replace("^", "%5E"),
    origin + path.replace("^", "%5e"),
    origin + path.replace("/p", "/%70"),
    `${origin}/.${path}`,
    `${origin}/x/.y/../..${path}`,
    `${origin.toUpperCase()}${path}`,
    ` ${origin}${path.replace("/", "\\")}`,
  ]);
}
