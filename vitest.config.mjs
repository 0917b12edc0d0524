import { readdirSync, readFileSync } from "node:fs";
import path from "node:path";
import { fileURLToPath } from "node:url";
import { defaultExclude, defineConfig } from "vitest/config";
import { BaseSequencer } from "vitest/node";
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

/** The folders of test/ that hold tests. Those with the slowest files come first. */
export const FOLDERS =
  "model long sandbox real-packages server-libraries package browser e2e field commands network released unit".split(
    " ",
  );

/** Starts files in the order of their folders, so that no core idles while a slow file ends the run. */
class SlowFirst extends BaseSequencer {
  async sort(files) {
    const rank = ({ moduleId }) => FOLDERS.indexOf(path.relative(root, moduleId).split(path.sep)[1]);
    return (await super.sort(files)).sort((a, b) => rank(a) - rank(b));
  }
}

/** What every run of vitest here shares. */
export const base = defineConfig({
  plugins: [sourceInProcess],
  test: {
    sequence: { sequencer: SlowFirst },
    // Tests wait for real processes. This only stops one that hangs; no test measures time.
    testTimeout: 120_000,
    hookTimeout: 300_000,
    maxWorkers: 3,
    reporters: ["default", "./test/helpers/count-reporter.mjs"],
  },
});

const MOCKS_A_MODULE = /\bvi\.(?:mock|doMock|resetModules)\(/;
/** To load src/ takes longer than most unit tests do, so they share a process. Those that mock a module cannot. */
const SHARING = readdirSync(path.join(root, "test/unit"), { recursive: true })
  .map((file) => `test/unit/${file.replaceAll(path.sep, "/")}`)
  .filter(
    (file) => file.endsWith(".test.mjs") && !MOCKS_A_MODULE.test(readFileSync(path.join(root, file), "utf8")),
  );

const project = (name, test) => ({ ...base, test: { ...base.test, name, ...test } });

export default defineConfig({
  test: {
    ...base.test,
    projects: [
      project("isolated", {
        include: [`test/{${FOLDERS}}/**/*.test.mjs`],
        exclude: [...defaultExclude, ...SHARING],
      }),
      project("shared", { include: SHARING, isolate: false }),
    ],
  },
});
