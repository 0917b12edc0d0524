import { fileURLToPath } from "node:url";
import { defineConfig } from "vitest/config";
import { generatedSource } from "./scripts/generated-modules.mjs";

const root = fileURLToPath(new URL(".", import.meta.url));

/** Lets a test import src/ as it is. What the build loads on demand with `require()` is imported at once here. */
const sourceInProcess = {
  name: "source-in-process",
  enforce: "pre",
  resolveId: (id) => (id.startsWith("generated:") ? `\0${id}` : undefined),
  load: (id) => (id.startsWith("\0generated:") ? generatedSource(root, id.slice(1)) : undefined),
  transform(code, id) {
    if (!/\/src\/.*\.ts$/.test(id)) return undefined;
    const imports = [];
    const eager = code.replace(/\brequire\("((?:\.|generated:)[^"]+)"\)/g, (_, name) => {
      imports.push(`import * as required${imports.length} from "${name}";`);
      return `required${imports.length - 1}`;
    });
    return { code: `${eager}\n${imports.join("")}`, map: null };
  },
};

export default defineConfig({
  plugins: [sourceInProcess],
  test: {
    include: [
      "test/{unit,model,released,e2e,commands,field,network,browser,package,long,real-packages}/**/*.test.mjs",
    ],
    // Tests wait for real processes. This only stops one that hangs; no test measures time.
    testTimeout: 120_000,
    hookTimeout: 300_000,
    maxWorkers: 3,
    reporters: ["default", "./test/helpers/count-reporter.mjs"],
  },
});
