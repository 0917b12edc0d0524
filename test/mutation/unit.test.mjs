// Stryker starts each test file anew for each mutant, so it gets them all as one.
import.meta.glob("../unit/{core,sources,gate,policy}/**/*.test.mjs", {
  eager: true,
});
