// Real packages from npm, served on loopback as a CDN would serve them. It needs no vitest, for benchmarks.
import { existsSync } from "node:fs";
import path from "node:path";
import { fileURLToPath } from "node:url";
import { build } from "esbuild";
import { startOrigin } from "../../examples/static-origin.mjs";

const HERE = fileURLToPath(new URL(".", import.meta.url));
const INSTALLED = path.join(HERE, "node_modules");

/**
 * `isolate` has the fewest grants with which the package's probe works. `imports` gives each name's file, as published.
 * `isBundled` is for a package with no build that a browser could load.
 */
export const PACKAGES = {
  ms: { isolate: true, imports: { ms: "ms/bundle.js" }, isBundled: true },
  marked: { isolate: true, imports: { marked: "marked/lib/marked.esm.js" } },
  yaml: { isolate: true, imports: { yaml: "yaml/browser/index.js" } },
  preact: {
    isolate: true,
    imports: {
      preact: "preact/dist/preact.mjs",
      "preact/hooks": "preact/hooks/dist/hooks.mjs",
      "preact-render-to-string": "preact-render-to-string/dist/index.mjs",
    },
  },
  "lodash-es": {
    isolate: { globals: ["Date", "Math", "global"] },
    imports: { "lodash-es": "lodash-es/lodash.js", "lodash-es/": "lodash-es/" },
  },
  "date-fns": {
    isolate: { globals: ["Date", "Intl"] },
    imports: { "date-fns": "date-fns/index.js", "date-fns/locale/": "date-fns/locale/" },
  },
  zod: { isolate: { globals: ["URL"] }, imports: { zod: "zod/index.js" } },
  nanoid: { isolate: { globals: ["crypto"] }, imports: { nanoid: "nanoid/index.browser.js" } },
  uuid: { isolate: { globals: ["Date", "crypto"] }, imports: { uuid: "uuid/dist/index.js" } },
  immer: { isolate: { env: ["NODE_ENV"] }, imports: { immer: "immer/dist/immer.mjs" } },
  three: {
    isolate: { globals: ["Float32Array", "Math"] },
    imports: { three: "three/build/three.module.js" },
  },
  rxjs: {
    isolate: { globals: ["Date", "setInterval"] },
    imports: { rxjs: "rxjs/bundle.js" },
    isBundled: true,
  },
};

export const IS_INSTALLED = Object.keys(PACKAGES).every((name) => existsSync(path.join(INSTALLED, name)));
export const HOW_TO_INSTALL = "npm ci --prefix test/real-packages --ignore-scripts";

async function bundle(name) {
  const { outputFiles } = await build({
    absWorkingDir: HERE,
    entryPoints: [name],
    bundle: true,
    format: "esm",
    platform: "browser",
    write: false,
  });
  return outputFiles[0].text;
}

/**
 * Serves these packages below `/npm/`, and the probes below `/probes/`. `policy(isolate)` is a whole policy that maps
 * the packages' names to there, with one entry for the origin. With no `isolate`, it isolates nothing.
 */
export async function servePackages(names = Object.keys(PACKAGES)) {
  const origin = await startOrigin({ npm: INSTALLED, probes: path.join(HERE, "probes") });
  const imports = {};
  for (const name of names) {
    const { imports: files, isBundled } = PACKAGES[name];
    for (const [specifier, file] of Object.entries(files)) imports[specifier] = `${origin.url}/npm/${file}`;
    if (isBundled) origin.overrides.set(`/npm/${files[name]}`, await bundle(name));
  }
  const policy = (isolate) => ({
    version: "1.0",
    aliases: {},
    imports,
    policy: {
      onerror: "throw",
      scopes: { [`${origin.url}/`]: { dependencies: true, isolate } },
      resources: {},
    },
  });
  return Object.assign(origin, { imports, policy });
}
