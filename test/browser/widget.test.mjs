// examples/widget in examples/react-ssr and in React Router. next.test.mjs and package/deploy have it in Next.js.
import { existsSync } from "node:fs";
import path from "node:path";
import { expect, test } from "vitest";
import { clickHydrated, openPage, until } from "../helpers/browser.mjs";
import { checkOut } from "../helpers/checkout.mjs";
import {
  copyInto,
  freePort,
  installPackages,
  installReact,
  OFFLINE,
  publishExample,
  startServer,
} from "../helpers/examples.mjs";
import { CHECKOUT, eventually, requirePosix, requireTool, start } from "../helpers/process.mjs";

const SHOP = { currency: "€", note: "Whole beans" };
const textAt = async (url) => (await fetch(url)).text();
const editCart = ({ widget }, from, to) =>
  widget.write("cart.tsx", widget.read("cart.tsx").replace(from, to));

test.for([18, 19])("the widget works in plain react-dom/server on React %i", async (version, context) => {
  const project = await publishExample("react-ssr");
  installReact(context, project, version);
  const env = { NODE_ENV: version === 18 ? "development" : "production" };
  const { url, output } = await startServer(project, "run server.mjs", env);
  const { page } = await checkOut(context, { name: `react-${version}`, url, ...SHOP });
  await page.getByRole("button", { name: /^Bag/ }).click();
  await until(page, 'document.activeElement.matches("section")');
  expect(output).toEqual({ stdout: expect.stringContaining("is paid: 6400 cents"), stderr: "" });
  expect(project.records).toContainEqual(
    expect.objectContaining({ kind: "module", ssr: true, signer: "publisher", strict: true }),
  );
});

test("the example renders its stored version while the origin hangs, after a restart too", async (context) => {
  requirePosix(context, "SIGSTOP");
  const project = await publishExample("react-ssr");
  installReact(context, project, 19);
  const before = await startServer(project, "run server.mjs");
  expect(await textAt(before.url)).toContain("Your order");
  await eventually(() => expect(project.files(".extmod/state/good")).toHaveLength(4));
  process.kill(-project.publisher.child.pid, "SIGSTOP");
  // With these, a server that waited for the origin would outlast the test.
  const after = await startServer(
    project,
    "run --resolverTimeoutMs 900000 --loaderTimeoutMs 900000 server.mjs",
  );
  for (const { url } of [after, before]) expect(await textAt(url)).toContain("Your order");
});

test("under extmod dev and --override, the page reloads with each edit, a broken one too", async (context) => {
  const { page } = await openPage(context);
  const project = await publishExample("react-ssr");
  installReact(context, project, 19);
  const [, local] = await project.start("dev ../widget --port 0").until(/Serving .* at (\S+)/);
  const override = `--override ${project.policy.imports["widget/"]}=${local}`;
  expect(await project.extmod(`run ${override} server.mjs`)).toMatchObject({
    status: 2,
    stderr: expect.stringContaining("strict"),
  });
  const { url } = await startServer(project, `run -p .extmod.dev.json ${override} server.mjs`);
  await page.goto(url);
  await clickHydrated(page.getByRole("button", { name: /^One more/ }).first());
  await until(page, 'document.querySelector("img").naturalWidth');

  editCart(project, "Your order", "Your bag");
  await page.getByRole("heading", { name: "Your bag" }).waitFor();
  editCart(project, "const Receipt", 'throw new Error("broken"); const Receipt');
  await page.getByText("Checkout is not available").waitFor();
  editCart(project, 'throw new Error("broken");', "");
  await page.getByRole("heading", { name: "Your bag" }).waitFor();
  expect([project.files(".extmod/client"), project.files(".extmod/state/good")]).toEqual([[], []]);
});

test("the widget works in React Router's framework mode", { timeout: 300_000 }, async (context) => {
  // React Router needs a later Node than 20.
  const node = path.join(CHECKOUT, "test/runtimes/nodes/24/bin/node");
  requireTool(context, existsSync(node), "the React Router test needs: .ci/install-nodes");
  const project = await publishExample("react-ssr");
  copyInto(project.folder, "test/react-router");
  installPackages(context, project, "test/react-router");
  const options = { cwd: project.folder, env: { ...OFFLINE, HOST: "127.0.0.1", PORT: await freePort() } };
  const built = await start(node, ["node_modules/.bin/react-router", "build"], { ...options, input: "" })
    .done;
  expect(built).toMatchObject({ status: 0, stderr: "" });
  const serve = ["node_modules/extmod/bin/extmod.js", "run", "react-router-serve", "build/server/index.js"];
  await start(node, serve, options).until(/react-router-serve/);
  const url = `http://127.0.0.1:${options.env.PORT}/`;
  await checkOut(context, { name: "react-router", url, ...SHOP, away: "About" });
});
