// `npm run mutate`. See docs/testing.md.
import { fileURLToPath } from "node:url";

export default {
  mutate: ["src/{core,sources,gate}/**/*.ts"],
  testRunner: "vitest",
  plugins: [fileURLToPath(import.meta.resolve("@stryker-mutator/vitest-runner"))],
  vitest: { configFile: "test/mutation/vitest.config.mjs", related: false },
  ignorePatterns: [
    "dist",
    "docs",
    "examples",
    "bench",
    "test/{runtimes,react18,package-managers,released}",
    "test/mutation/report",
  ],
  // Stryker would rewrite this file with a TypeScript API that version 7 lacks, and the tests do not need it.
  tsconfigFile: "none",
  disableTypeChecks: false,
  concurrency: 2,
  timeoutMS: 8000,
  incremental: true,
  incrementalFile: "test/mutation/report/incremental.json",
  tempDirName: "test/mutation/report/sandbox",
  reporters: ["progress-append-only", "clear-text", "html", "json"],
  clearTextReporter: { reportMutants: false, reportTests: false },
  htmlReporter: { fileName: "test/mutation/report/index.html" },
  jsonReporter: { fileName: "test/mutation/report/mutants.json" },
};
