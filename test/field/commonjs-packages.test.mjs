import { existsSync, readFileSync, statSync } from "node:fs";
import path from "node:path";
import { expect, test } from "vitest";
import { startOrigin } from "../helpers/origin.mjs";
import { CHECKOUT } from "../helpers/process.mjs";
import { createProject } from "../helpers/project.mjs";

test("CommonJS packages from npm are pinned, vendored and run with no origin", async () => {
  const origin = await startOrigin({
    "*": ({ url }) => {
      const file = path.join(CHECKOUT, "node_modules", url);
      return existsSync(file) && statSync(file).isFile() ? readFileSync(file) : { status: 404 };
    },
  });
  const app = `import ms from "${origin.url}/ms/index.js";
    import { satisfies } from "${origin.url}/semver/index.js";
    import { createElement } from "${origin.url}/react/index.js";
    import { parse } from "${origin.url}/acorn/dist/acorn.js";
    console.log(ms("2 days"), satisfies("1.2.3", "^1"), createElement("p").type, parse("a", { ecmaVersion: 5 }).type);`;
  const project = createProject({ scopes: { [`${origin.url}/`]: { integrity: false } } }, { "app.mjs": app });
  await project.ok("policy pin --commonjs app.mjs", "vendor", "validate --max-warnings 0 app.mjs");
  await origin.stop();
  project.remove(".extmod/store");
  expect(await project.ok("run --cached-only app.mjs")).toBe("172800000 true p Program\n");
});
