// Holds src/core/ to having no disk, clock or network. It reads each file of the core, and each file that those
// load, wherever that lies. Types are compiled away first, so importing one is free.
import { readFileSync } from "node:fs";
import path from "node:path";
import { parse } from "acorn";
import { transformSync } from "esbuild";
import { analyze } from "eslint-scope";

/** What the core may load from outside src/. A list names the only exports that it may take. */
const MODULES = {
  "node:buffer": ["isUtf8"],
  "node:crypto": ["hash", "createPublicKey", "publicDecrypt"],
  "node:module": ["isBuiltin"],
  "node:path": ["default"],
  "node:url": ["fileURLToPath", "pathToFileURL"],
  "@noble/curves/abstract/edwards.js": true,
  "@noble/curves/ed25519.js": true,
  "@noble/curves/nist.js": true,
  "@sigstore/bundle": true,
  "@sigstore/core": true,
  "@sigstore/protobuf-specs": true,
  "@sigstore/verify": true,
  "generated:public-trusted-root": true,
  ssri: true,
};
/** The globals that do no I/O and tell no time. */
const GLOBALS = `Array Boolean Buffer Error JSON Map Math Number Object RegExp Set String Symbol TextDecoder
  Uint8Array URL WeakMap WeakSet structuredClone undefined`.split(/\s+/);
/** The globals of which only these properties may be used. Messages name the working directory and Node's version. */
const PROPERTIES = { Date: ["parse"], process: ["cwd", "env", "versions"] };

/** Each node of a syntax tree, with its parent. */
function parentsOf(tree) {
  const parents = new Map([[tree, undefined]]);
  for (const node of parents.keys())
    for (const child of Object.values(node).flat()) if (child?.type) parents.set(child, node);
  return parents;
}

function isHarmless({ name }, parent) {
  if (GLOBALS.includes(name)) return true;
  if (parent.type === "MemberExpression")
    return !parent.computed && PROPERTIES[name]?.includes(parent.property.name);
  // `new Date(time)` only converts, and `new Date()` reads the clock.
  if (name === "Date") return parent.type === "NewExpression" && parent.arguments.length > 0;
  return name === "require" && typeof parent.arguments?.[0]?.value === "string";
}

/** What one file loads, as `[specifier, names]`, and the globals that it must not use. */
function usesIn(text) {
  const { code } = transformSync(text, { loader: "ts" });
  const tree = parse(code, { ecmaVersion: "latest", sourceType: "module", ranges: true });
  const parents = parentsOf(tree);
  const loads = [...parents.keys()].flatMap((node) => {
    if (node.callee?.name === "require") return [[node.arguments[0]?.value ?? "", ["*"]]];
    const nameOf = ({ type, imported }) =>
      imported?.name ?? (type === "ImportDefaultSpecifier" ? "default" : "*");
    return node.source ? [[node.source.value ?? "", node.specifiers?.map(nameOf) ?? ["*"]]] : [];
  });
  const { through } = analyze(tree, { ecmaVersion: 2026, sourceType: "module" }).globalScope;
  const globals = through.filter(({ identifier }) => !isHarmless(identifier, parents.get(identifier)));
  return { loads, globals: new Set(globals.map(({ identifier }) => identifier.name)) };
}

/** One message for each way out of the core. `files` are the paths below `root`. */
export function impurities(root, files) {
  const flaws = [];
  const reached = new Map(files.filter((file) => file.startsWith("core/")).map((file) => [file, file]));
  for (const [file, chain] of reached) {
    const report = (use) =>
      flaws.push(
        `${chain} uses ${use}. The core has no disk, clock or network: pass it in through core/ports.ts.`,
      );
    const { loads, globals } = usesIn(readFileSync(path.join(root, file), "utf8"));
    for (const name of globals) report(name);
    for (const [specifier, names] of loads) {
      const allowed = MODULES[specifier];
      if (specifier.startsWith(".")) {
        const target = path.posix.join(path.posix.dirname(file), specifier.replace(/\.js$/, ".ts"));
        if (files.includes(target) && !reached.has(target)) reached.set(target, `${chain} -> ${target}`);
      } else if (allowed !== true && !(allowed && names.every((name) => allowed.includes(name))))
        report(specifier || "a computed import");
    }
  }
  return flaws;
}
