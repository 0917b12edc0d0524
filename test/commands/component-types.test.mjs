import { expect, test } from "vitest";
import { installReact, publishExample } from "../helpers/examples.mjs";

const HOST = `import { EXTMOD_ERROR } from "extmod"; import { Remote } from "extmod/client"; import { remoteComponent } from "extmod/server"; import { createRef } from "react";
const cart = await remoteComponent("widget/cart.js", { export: "Cart" });
const items = [{ id: "a", name: "A", price: 1, quantity: 1 }];
export const right = <Remote of={cart} ref={createRef<HTMLElement>()} props={{ items, onPay: async (chosen) => chosen.a.toFixed() }}>note</Remote>;
export const code: string | undefined = cart[EXTMOD_ERROR]?.code;
export const untyped = <Remote of={await remoteComponent(String(code))} props={{ any: 1 }} ref={createRef<HTMLElement>()} />;
// @ts-expect-error: a prop is missing
<Remote of={cart} props={{ items }} />;
// @ts-expect-error: all props are missing
<Remote of={cart} />;
// @ts-expect-error: a prop has another type
<Remote of={cart} props={{ items: 1, onPay: async () => "" }} />;
// @ts-expect-error: there is no default export
await remoteComponent("widget/cart.js");
// @ts-expect-error: there is no such export
await remoteComponent("widget/cart.js", { export: "Basket" });`;

test("extmod types gives Remote the props of a widget that was published with --build", async (context) => {
  const project = await publishExample("react-ssr", ({ widget }) => {
    for (const name of ["typescript", "@types"]) widget.link(name);
  });
  installReact(context, project, 19);
  for (const name of ["typescript", "@types"]) project.link(name);
  project.write("host.tsx", HOST);
  project.write("package.json", { type: "module" });
  project.write("tsconfig.json", {
    compilerOptions: { strict: true, noEmit: true, jsx: "react-jsx", module: "nodenext", types: [] },
    files: ["host.tsx", "extmod-env.d.ts"],
  });
  await project.ok("types");
  expect(await project.node(["node_modules/typescript/bin/tsc"])).toMatchObject({ stdout: "", status: 0 });
});
