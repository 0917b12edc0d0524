// Builds dist/. Each `require()` in src/ marks code that is loaded only when it is needed, and
// becomes a file of its own. Static imports, libraries included, are bundled into their importer.
import { execFileSync } from "node:child_process";
import { mkdirSync, readdirSync, readFileSync, renameSync, rmSync, writeFileSync } from "node:fs";
import { createRequire, isBuiltin } from "node:module";
import path from "node:path";
import { fileURLToPath } from "node:url";
import { build } from "esbuild";
import { bundledPackages, licenceNotices, ownSbom } from "./bundled-packages.mjs";
import { embeddedFiles } from "./embedded-files.mjs";
import { generatedModules } from "./generated-modules.mjs";

const root = fileURLToPath(new URL("..", import.meta.url));
const source = path.join(root, "src");
const dist = path.join(root, "dist");
const NOT_BUNDLED = ["esbuild", "react", "react-dom", "#embedded"];
/**
 * A `require()` of these gets the installed package. pino finds its transports' worker beside its own files. The
 * copy that writes `--log-output json` is bundled, so that it works in a confined program and in an app's bundle.
 */
const INSTALLED = ["pino"];
const TOOLS = ["esbuild", "rollup", "vite", "webpack"];

/** Files that are found by name: by package.json, by bin/, or as a thread's entry point. */
const COMMONJS_ENTRIES = {
  index: "index.ts",
  main: "cli/main.ts",
  undo: "cli/undo.ts",
  register: "hooks/register.ts",
  "fetch-thread": "fetcher/thread-entry.ts",
  "sandbox-process": "sandbox/inside/main.ts",
  "sandbox-reader": "sandbox/reader/main.ts",
  "sandbox-watchdog": "sandbox/watchdog-process.ts",
  "transport-thread": "service/transport-thread.ts",
  "thread-link": "hooks/thread-link.ts",
  "hooks-thread": "hooks/hooks-thread.ts",
  precompiled: "common/files/precompiled.ts",
  "late-start": "hooks/late-start.ts",
  client: "client/index.ts",
  server: "server.ts",
  "jest-resolver": "plugins/jest/resolver.ts",
  ...Object.fromEntries([...TOOLS, "jest-preset"].map((name) => [name, `plugins/entries/${name}.ts`])),
};
const MODULE_ENTRIES = {
  index: "index.ts",
  loader: "hooks/loader.ts",
  client: "client/index.ts",
  "client-rsc": "client/index-rsc.ts",
  server: "server.ts",
  "url-entry": "hooks/url-entry.ts",
  "not-embedded": "runtime/not-embedded.ts",
};
/** The entry points that are on the way to a start. Each is a line that loads its code precompiled. */
const LAUNCHED = ["register", "thread-link", "hooks-thread", "sandbox-process"];
/** All other files that load on demand are precompiled. These have an `import()`, or are the loader itself. */
const NOT_PRECOMPILED = ["precompiled", "runtime-import-ticket", "signing-keyless", "review-registry-npm"];
/** Entry points that ship declarations. */
const TYPED_ENTRIES = { index: "index", client: "client/index", server: "server" };

const chunks = new Map(
  Object.entries(COMMONJS_ENTRIES).map(([name, file]) => [
    path.join(source, file),
    LAUNCHED.includes(name) ? `${name}-code` : name,
  ]),
);
const precompiled = new Set(["main.cjs"]);

function precompiledLoad(file) {
  precompiled.add(file);
  return `module.exports = require("./precompiled.cjs").loadPrecompiled("${file}");\n`;
}
const inputs = new Set();

const lazyChunks = {
  name: "lazy-chunks",
  setup(plugin) {
    plugin.onResolve({ filter: /.*/ }, ({ kind, importer, namespace, path: specifier, resolveDir }) => {
      if (namespace === "precompiled") return { path: specifier, external: true };
      // The "use client" boundary must stay a file of its own.
      if (importer.endsWith("index-rsc.ts") && specifier === "./index.js")
        return { path: "./client.mjs", external: true };
      if (kind !== "require-call" || !importer.startsWith(source + path.sep)) return undefined;
      if (isBuiltin(specifier) || NOT_BUNDLED.includes(specifier)) return undefined;
      if (INSTALLED.includes(specifier)) return { path: specifier, external: true };
      const own = specifier.startsWith(".");
      const entry = own ? path.resolve(resolveDir, specifier.replace(/\.js$/, ".ts")) : specifier;
      const label = own ? path.relative(source, entry).replace(/\.ts$/, "") : `lib-${specifier}`;
      if (!chunks.has(entry)) chunks.set(entry, label.replace(/[^\w]+/g, "-"));
      const file = `${chunks.get(entry)}.cjs`;
      return NOT_PRECOMPILED.includes(chunks.get(entry))
        ? { path: `./${file}`, external: true }
        : { path: file, namespace: "precompiled" };
    });
    plugin.onLoad({ filter: /.*/, namespace: "precompiled" }, ({ path: file }) => ({
      contents: precompiledLoad(file),
    }));
  },
};

/** For a default import, esbuild copies the whole built-in, and does so again for each file that has one. */
const onePath = {
  name: "one-path",
  setup(plugin) {
    if (plugin.initialOptions.format !== "cjs") return;
    plugin.onResolve({ filter: /^node:path$/, namespace: "file" }, ({ importer }) =>
      importer.startsWith(source + path.sep) ? { path: "path", namespace: "built-in" } : undefined,
    );
    plugin.onLoad({ filter: /.*/, namespace: "built-in" }, () => ({
      contents: 'export default /* @__PURE__ */ require("node:path");',
    }));
  },
};

/** unplugin loads one library through `createRequire`, which no bundler follows. */
const wholeUnplugin = {
  name: "whole-unplugin",
  setup(plugin) {
    plugin.onResolve({ filter: /^node:module$/ }, ({ importer, resolveDir }) =>
      /node_modules[/\\]unplugin[/\\]dist[/\\]index/.test(importer)
        ? { path: "unplugin", namespace: "required", pluginData: resolveDir }
        : undefined,
    );
    plugin.onLoad({ filter: /.*/, namespace: "required" }, ({ pluginData }) => ({
      contents: `const libraries = { "webpack-virtual-modules": () => require("webpack-virtual-modules") };
        export const createRequire = () => (name) => libraries[name]();`,
      resolveDir: pluginData,
    }));
  },
};

async function bundle(entry, file, options) {
  const { outputFiles, metafile } = await build({
    absWorkingDir: root,
    entryPoints: [entry],
    outfile: path.join(dist, file),
    bundle: true,
    platform: "node",
    target: "node20.19",
    mainFields: ["module", "main"],
    external: NOT_BUNDLED,
    legalComments: "none",
    // Less text to parse at each start. Names stay, and so do line breaks now and then, for stack traces.
    minifyWhitespace: true,
    minifySyntax: true,
    lineLimit: 200,
    metafile: true,
    write: false,
    plugins: [lazyChunks, onePath, wholeUnplugin, generatedModules(root)],
    ...options,
  });
  for (const input of Object.keys(metafile.inputs)) inputs.add(input);
  const { imports } = Object.values(metafile.outputs)[0];
  if (precompiled.has(file) && imports.some(({ kind }) => kind === "dynamic-import"))
    throw new Error(`${file} has an import(), so it belongs in NOT_PRECOMPILED.`);
  return place(file, outputFiles[0].contents);
}

/** Renamed into place, so that a running program never reads half a file. */
function place(file, contents) {
  const temporary = path.join(dist, `${file}.${process.pid}`);
  writeFileSync(temporary, contents);
  renameSync(temporary, path.join(dist, file));
  return file;
}

/** Only what the entry points lead to is public. */
function dropInternalDeclarations(folder) {
  const kept = new Set(
    [...Object.values(TYPED_ENTRIES), ...TOOLS.map((tool) => `plugins/entries/${tool}`)].map((file) =>
      path.join(folder, `${file}.d.ts`),
    ),
  );
  for (const file of kept) {
    for (const [, relative] of readFileSync(file, "utf8").matchAll(/"(\.[^"]*)\.js"/g)) {
      kept.add(path.join(path.dirname(file), `${relative}.d.ts`));
    }
  }
  for (const name of readdirSync(folder, { recursive: true })) {
    const file = path.join(folder, name);
    if (![...kept].some((keep) => keep === file || keep.startsWith(file + path.sep)))
      rmSync(file, { recursive: true, force: true });
  }
}

function emitDeclarations() {
  const typescript = path.dirname(createRequire(import.meta.url).resolve("typescript/package.json"));
  const flags = ["--declaration", "--emitDeclarationOnly", "--noCheck", "--outDir", "dist/types"];
  execFileSync(process.execPath, [path.join(typescript, "bin/tsc"), ...flags], {
    cwd: root,
    stdio: "inherit",
  });
  dropInternalDeclarations(path.join(dist, "types"));
  // Both kinds of module can import CommonJS declarations.
  writeFileSync(path.join(dist, "types", "package.json"), '{ "type": "commonjs" }\n');
  for (const [name, file] of Object.entries(TYPED_ENTRIES)) {
    for (const extension of ["d.mts", "d.cts"]) {
      writeFileSync(path.join(dist, `${name}.${extension}`), `export * from "./types/${file}.js";\n`);
    }
  }
}

mkdirSync(dist, { recursive: true });
const built = new Set();
for (const [name, file] of Object.entries(MODULE_ENTRIES)) {
  built.add(await bundle(path.join(source, file), `${name}.mjs`, { format: "esm" }));
}
for (const name of LAUNCHED) built.add(place(`${name}.cjs`, precompiledLoad(`${name}-code.cjs`)));
// Bundling one chunk can add more to the map.
for (const [entry, name] of chunks)
  built.add(
    await bundle(entry, `${name}.cjs`, {
      format: "cjs",
      define: { "import.meta.url": "__filename", "import.meta.dirname": "__dirname" },
    }),
  );
// unplugin gives webpack this path, below its own file.
mkdirSync(path.join(dist, "webpack/loaders"), { recursive: true });
await bundle("unplugin/webpack/loaders/load", "webpack/loaders/load.mjs", { format: "esm" });
built.add(
  await bundle(path.join(source, "runtime/embedded.ts"), "embedded.mjs", {
    format: "esm",
    plugins: [embeddedFiles(root, built)],
    lineLimit: 0,
  }),
);
for (const file of readdirSync(dist)) {
  if (/\.[cm]js$/.test(file) && !built.has(file)) rmSync(path.join(dist, file));
}
const packages = bundledPackages(root, inputs);
writeFileSync(path.join(dist, "THIRD-PARTY-NOTICES.txt"), licenceNotices(packages));
writeFileSync(path.join(dist, "sbom.cdx.json"), ownSbom(root, packages));
if (process.argv.includes("--types")) emitDeclarations();
