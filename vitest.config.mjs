import { defineConfig } from "vitest/config";

export default defineConfig({
  test: {
    include: ["test/{unit,e2e,browser,package}/**/*.test.mjs"],
    // Tests wait for real processes. This only stops one that hangs; no test measures time.
    testTimeout: 120_000,
    hookTimeout: 300_000,
    maxWorkers: 3,
    reporters: ["default", "./test/helpers/count-reporter.mjs"],
  },
});
