// One grant can freeze what another leaves open, so each is also explored alone, in a process of its own.
import { expect, test } from "vitest";
import { CHECKED_BUILTINS, CHECKED_GLOBALS } from "../../src/core/policy/isolation/powers.js";
import { explore } from "../helpers/explorer.mjs";

test.for([
  ["nothing", {}],
  ["env", { env: ["MODE"] }],
  ["fetch", { fetch: ["O/api/"] }],
  ...CHECKED_GLOBALS.map((name) => [name, { globals: [name] }]),
  ...CHECKED_BUILTINS.map((name) => [name, {}, [name]]),
])("a grant of %s shares nothing that is not frozen", async ([, ...grants]) => {
  expect(await explore(...grants)).toEqual({ open: [], hosts: [] });
});
