import { expect, test } from "vitest";
import { breakEachWay } from "../helpers/broken-components.mjs";
import { clickHydrated, clickUntil } from "../helpers/browser.mjs";
import { checkOut, NEXT_SHOP } from "../helpers/checkout.mjs";
import {
  addClientTypeApp,
  freePort,
  installPackages,
  OFFLINE,
  publishExample,
} from "../helpers/examples.mjs";
import { eventually, start } from "../helpers/process.mjs";

/** Two more components, and a page for each, which use what only Next.js has. */
function addRouting(project) {
  project.widget.write(
    "routing.tsx",
    `"use client"; import { notFound, usePathname, useRouter } from "next/navigation"; import { useState } from "react";
    export function Routing() { const router = useRouter(); const [isGone, setGone] = useState(false); if (isGone) notFound();
      return <><button onClick={() => router.push("/care")}>{"leave " + usePathname()}</button><button onClick={() => setGone(true)}>vanish</button></>; }
    export function Throws() { throw new Error("in render"); }`,
  );
  project.editPolicy(({ policy }) =>
    Object.assign(Object.values(policy.scopes)[0].dependencies, { "next/navigation": true }),
  );
  project.write(
    "app/routing/page.jsx",
    `import { Remote } from "extmod/client"; import { remoteComponent } from "extmod/server"; import { headers } from "next/headers";
    export default async function Page({ searchParams }) { const nonce = (await headers()).get("x-nonce");
      const slot = async (name) => <Remote key={name} of={await remoteComponent("widget/routing.js", { export: name })} nonce={nonce} errorFallback={<p>out of order</p>} />;
      return [await slot("Routing"), (await searchParams).throws && await slot("Throws")]; }`,
  );
}

test.for(["start", "dev"])(
  "examples/next works under npm run %s",
  { timeout: 400_000 },
  async (script, context) => {
    const project = await publishExample("next", addRouting);
    await addClientTypeApp(project, "next");
    installPackages(context, project, "examples/next");
    project.write("next.config.mjs", project.read("next.config.mjs").replace(/turbopack: .*/, ""));
    const options = { cwd: project.folder, env: { ...OFFLINE, PORT: await freePort() } };
    const npm = (name) => start("npm", ["run", name, "--no-update-notifier"], options);
    if (script === "start") expect(await npm("build").done).toMatchObject({ status: 0 });
    const server = npm(script);
    await server.until(/Ready/);
    const url = `http://127.0.0.1:${options.env.PORT}`;

    const { page, problems } = await checkOut(context, { name: `next-${script}`, url, ...NEXT_SHOP });
    expect(server.output.stdout).toContain("is paid: 8250 pence");
    await page.goto(`${url}/routing`);
    await clickHydrated(page.getByRole("button", { name: "leave /routing" }));
    await page.getByRole("heading", { name: "Caring for a fern" }).waitFor();
    await page.goto(`${url}/counter`);
    await clickUntil(page, "Count: 0", "Count: 1");
    expect(problems).toEqual([]);

    expect((await page.goto(`${url}/routing?throws=1`)).status()).toBe(200);
    await page.getByText("out of order").waitFor();
    await page.evaluate('document.querySelector("nextjs-portal")?.remove()');
    await clickHydrated(page.getByRole("button", { name: "vanish" }));
    await page.getByText("This page could not be found").waitFor();

    await page.goto(url);
    await clickHydrated(page.getByRole("button", { name: /^One more/ }).first());
    project.widget.write("cart.tsx", project.widget.read("cart.tsx").replace("Your order", "Your plants"));
    await project.ok("publish ../widget --build --key publisher.key --out site");
    await eventually(async () => {
      await page.evaluate("window.next.router.refresh()");
      await page.getByRole("heading", { name: "Your plants" }).waitFor({ timeout: 2000 });
    });

    // A page that was written for ExtmodSuspense must also recover with no new document.
    await page.goto(`${url}/counter`);
    await clickUntil(page, "Count: 0", "Count: 1");
    await page.evaluate("window.sameDocument = true");
    const show =
      script === "dev"
        ? () => page.goto(`${url}/counter`)
        : () => page.evaluate("window.next.router.refresh()");
    await breakEachWay({ page, project, file: "remote/counter.jsx", name: `next-${script}`, show });
    expect(await page.evaluate("Boolean(window.sameDocument)")).toBe(script === "start");
  },
);
