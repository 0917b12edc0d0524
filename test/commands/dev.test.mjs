import { expect, test } from "vitest";
import { createProject, OPEN } from "../helpers/project.mjs";

test("dev serves a folder whose source names load under the gate, and follows its changes", async () => {
  const source = (version) =>
    `const version: number = ${version}; export { version }; export default <const>"cart";`;
  const project = createProject(null, {
    "widget/parts/cart.ts": source(1),
    "widget/view.tsx": "export default 1;",
  });
  const dev = project.start("dev widget --port 0");
  const [, url] = await dev.until(/^Serving widget at (\S+)\n/m);
  await dev.until(/view\.js\n/);
  expect(dev.output.stdout).toContain(`extmod run --override URL=${url}`);
  project.setPolicy({ scopes: { [url]: OPEN } });
  project.write(
    "app.mjs",
    `import cart, { version } from "${url}parts/cart.ts"; import view from "${url}view.tsx"; console.log(cart, version, view);`,
  );
  expect(await project.ok("run app.mjs")).toBe("cart 1 1\n");

  project.write("widget/parts/cart.ts", "export const = ;");
  await dev.until(/cart\.ts:1: /, "stderr");
  project.write("widget/parts/cart.ts", source(2));
  await dev.until(/^Built/m);
  expect(await project.ok("run app.mjs")).toBe("cart 2 1\n");

  for (const [flags, message] of [
    [`--port ${new URL(url).port}`, "Name another with --port"],
    ["--port 0 --entry gone.ts", "--entry gone.ts is no file"],
  ])
    expect(await project.extmod(`dev widget ${flags}`)).toMatchObject({
      stderr: expect.stringContaining(message),
    });
});
