// The `generated:*` modules that src/generated.d.ts declares.
import { readFileSync } from "node:fs";
import { createRequire } from "node:module";
import path from "node:path";
import Ajv from "ajv";
import standalone from "ajv/dist/standalone/index.js";
import { buildSync, transformSync } from "esbuild";

const readJson = (file) => JSON.parse(readFileSync(file, "utf8"));

/** A copy of `node` with each reference replaced by what it names, and with no descriptions. */
function inlined(node, definitions) {
  if (typeof node !== "object" || Array.isArray(node)) return node;
  if (node.$ref) return inlined(definitions[path.posix.basename(node.$ref)], definitions);
  const { description: _, ...rules } = node;
  return Object.fromEntries(Object.entries(rules).map(([key, child]) => [key, inlined(child, definitions)]));
}

/** Compiled here so that no start-up pays for ajv's compiler. One that need not `explain` is several times faster. */
function validator(root, name, explain) {
  const code = { source: true, esm: true, lines: true };
  const ajv = new Ajv({
    allErrors: explain,
    messages: explain,
    allowUnionTypes: true,
    inlineRefs: false,
    unicode: false,
    logger: false,
    code,
  });
  const { definitions, ...schema } = readJson(path.join(root, "schemas", `${name}.schema.json`));
  if (explain) return standalone(ajv, ajv.compile({ ...schema, definitions }));
  // Half of the code only describes errors, and each start would compile that too.
  const whole = standalone(ajv, ajv.compile(inlined(schema, definitions)));
  return transformSync(whole.replace(/^validate\d+\.errors = \[.*$/gm, ""), { minify: true }).code;
}

/** The TUF client cannot start offline, so the root is taken from the seed that it ships. */
function publicTrustedRoot() {
  const seeds = readJson(createRequire(import.meta.url).resolve("@sigstore/tuf/seeds.json"));
  const [{ targets }] = Object.values(seeds);
  const root = JSON.parse(Buffer.from(targets["trusted_root.json"], "base64"));
  return `export default ${JSON.stringify(JSON.stringify(root))};`;
}

/** The script and the style sheet of the audit report, as text. */
function auditPage(root) {
  const text = (file) => {
    const options = {
      entryPoints: [path.join(root, "src/audit/page", file)],
      bundle: true,
      minify: true,
      write: false,
    };
    return JSON.stringify(buildSync(options).outputFiles[0].text);
  };
  return `export const script = ${text("main.ts")}; export const style = ${text("page.css")};`;
}

export function generatedSource(root, name) {
  const makers = {
    "generated:policy-validator": () => validator(root, "policy", true),
    "generated:policy-check": () => validator(root, "policy", false),
    "generated:baseline-validator": () => validator(root, "baseline", true),
    "generated:baseline-check": () => validator(root, "baseline", false),
    "generated:audit-record-validator": () => validator(root, "audit-record", false),
    "generated:public-trusted-root": publicTrustedRoot,
    "generated:audit-page": () => auditPage(root),
  };
  return makers[name]();
}

export function generatedModules(root) {
  return {
    name: "generated-modules",
    setup(plugin) {
      plugin.onResolve({ filter: /^generated:/ }, (args) => ({ path: args.path, namespace: "generated" }));
      plugin.onLoad({ filter: /.*/, namespace: "generated" }, (args) => ({
        contents: generatedSource(root, args.path),
        resolveDir: root,
      }));
    },
  };
}
