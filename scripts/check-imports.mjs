// Part of `npm run lint`. It refuses an import that points up, a cycle, and any way from src/core/ to the disk, the
// clock or the network. Biome has rules for the first two, but they miss the `require()` calls and
// `typeof import()` types by which src/ loads code on demand.
import { readdirSync, readFileSync } from "node:fs";
import path from "node:path";
import { impurities } from "./pure-core.mjs";

/** From the bottom up. A part of src/ imports only from the rows before its own. */
const LAYERS = [
  ["errors.ts", "generated.d.ts"],
  ["common"],
  ["audit"],
  ["core"],
  ["policy", "compile", "signing"],
  ["store"],
  ["settings", "protocol", "evaluation"],
  ["sources", "fetcher", "client", "isolation"],
  ["gate", "sandbox"],
  ["bundler", "runtime"],
  ["service"],
  ["confine"],
  ["hooks", "review", "publish"],
  ["cli", "plugins", "index.ts", "server.ts"],
];
const RELATIVE_IMPORT = /\b(?:from|import|require)\s*\(?\s*["'](\.\.?\/[^"']+?)(?:\.[jt]s)?["']/g;

const root = process.argv[2] ?? "src";
const files = readdirSync(root, { recursive: true })
  .filter((file) => file.endsWith(".ts"))
  .map((file) => file.replaceAll(path.sep, "/"));
const imports = new Map(
  files.map((file) => {
    const written = [...readFileSync(path.join(root, file), "utf8").matchAll(RELATIVE_IMPORT)];
    const targets = written.map(([, name]) => path.posix.join(path.posix.dirname(file), `${name}.ts`));
    return [file, new Set(targets.filter((target) => files.includes(target)))];
  }),
);
const partOf = (file) => file.split("/")[0];
const layerOf = (file) => LAYERS.findIndex((parts) => parts.includes(partOf(file)));

const flaws = impurities(root, files);
for (const [file, targets] of imports) {
  if (layerOf(file) < 0)
    flaws.push(`${file} is in no layer. Add ${partOf(file)} to scripts/check-imports.mjs.`);
  for (const target of targets) {
    if (partOf(target) !== partOf(file) && layerOf(target) >= layerOf(file))
      flaws.push(`${file} imports ${target}, which is not below it. Move what they share down.`);
  }
}

const cleared = new Set();
function findCycles(file, above) {
  if (above.includes(file))
    flaws.push(`Import cycle: ${[...above.slice(above.indexOf(file)), file].join(" -> ")}`);
  else if (!cleared.has(file)) {
    for (const target of imports.get(file)) findCycles(target, [...above, file]);
    cleared.add(file);
  }
}
for (const file of files) findCycles(file, []);

for (const flaw of flaws) console.error(flaw);
process.exitCode = flaws.length > 0 ? 1 : 0;
