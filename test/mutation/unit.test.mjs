// Stryker starts each test file anew for each mutant, so it gets them all as one.
import.meta.glob(["../unit/{policy,gate}/**/*.test.mjs", "../unit/verify/{lock,provenance}.test.mjs"], {
  eager: true,
});
