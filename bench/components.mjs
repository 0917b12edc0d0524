// A warm page with the checkout widget of examples/, as a remote component and as a local one.
import { spawn } from "node:child_process";
import { once } from "node:events";
import { symlinkSync } from "node:fs";
import { createServer } from "node:net";
import path from "node:path";
import { build } from "esbuild";
import { Pool } from "undici";
import { alternate, BIN, CHECKOUT, createProject, extmod } from "./harness.mjs";

const WIDGET = path.join(CHECKOUT, "examples/widget");
const [REQUESTS, CONNECTIONS] = [3000, 16];
const PAGES = [
  ["a remote cart beside 24 products, against a local one", 24],
  ["the same with nothing else on the page", 0],
];

/** Both pages send their data for hydration. The remote one's has what `remoteComponent` gave, too. */
const SERVER = `import { createServer } from "node:http";
  import { Remote, shareModules } from "extmod/client";
  import { remoteComponent, serveBundle } from "extmod/server";
  import { createElement as h } from "react";
  import { renderToPipeableStream } from "react-dom/server";
  import { Cart } from "./local.mjs";
  import * as theme from "./theme.mjs";
  shareModules({ "@acme/theme": theme });
  const items = ["Fern", "Pot", "Mister"].map((name) => ({ id: name, name, price: 900, quantity: 1 }));
  const props = { items, onPay() {} };
  const Product = ({ id }) => h("li", { className: "product" }, h("a", { href: "/plants/" + id }, h("h3", null, "Plant " + id)), h("p", null, "$9.00"));
  const page = (products, data, head, cart) => h("html", null, h("head", null, h("title", null, "Shop"), head),
    h("body", null, h("h1", null, "Your basket"), cart, h("ul", null, Array.from({ length: products }, (_, id) => h(Product, { key: id, id }))),
      h("script", { type: "application/json" }, JSON.stringify(data))));
  const server = createServer(async (request, response) => {
    if (await serveBundle(request, response)) return;
    const [, name, products] = request.url.split("/");
    const of = name === "remote" && (await remoteComponent(process.env.URL, { export: "Cart" }));
    const element = of
      ? page(products, { items, of }, null, h(Remote, { of, props, fallback: "Loading" }, "Free delivery"))
      : page(products, { items }, h("link", { rel: "stylesheet", href: "/app.css" }), h(Cart, props, "Free delivery"));
    const stream = renderToPipeableStream(element, { bootstrapScripts: ["/app.js"], onShellReady: () => stream.pipe(response) });
  }).listen(0, "127.0.0.1", () => console.log(server.address().port));`;

async function freePort() {
  const server = createServer().listen(0, "127.0.0.1");
  await once(server, "listening");
  const { port } = server.address();
  await new Promise((resolve) => server.close(resolve));
  return port;
}

async function createHost(node, base) {
  const dependencies = { "./": true, react: true, "react/jsx-runtime": true, "@acme/theme": true };
  const scope = { integrity: "release", releases: true, signers: ["k"], ssr: true, dependencies };
  const cwd = createProject({
    ".extmod.json": JSON.stringify({
      version: "1.0",
      strict: true,
      aliases: {},
      signers: { k: { publicKey: "k.pub" } },
      policy: { scopes: { [base]: scope }, resources: {} },
      client: { shared: ["@acme/theme"] },
    }),
    "server.mjs": SERVER,
    "theme.mjs":
      'import { createContext } from "react"; export const Theme = createContext({ locale: "en-US", currency: "USD" });',
  });
  for (const name of ["react", "react-dom"])
    symlinkSync(path.join(CHECKOUT, "node_modules", name), path.join(cwd, "node_modules", name), "junction");
  await extmod(cwd, node, "keygen k");
  await extmod(cwd, node, `publish ${WIDGET} --build --base-url ${base} --key k.key --out site`);
  await build({
    entryPoints: [path.join(WIDGET, "cart.tsx")],
    outfile: path.join(cwd, "local.mjs"),
    bundle: true,
    format: "esm",
    jsx: "automatic",
    alias: { "@acme/theme": "./theme.mjs" },
    external: ["react", "./theme.mjs"],
    loader: { ".svg": "file", ".woff": "file", ".woff2": "file" },
  });
  return cwd;
}

export async function components(node, _major, rounds) {
  const base = `http://127.0.0.1:${await freePort()}/widget/`;
  const cwd = await createHost(node, base);
  const children = [];
  const start = async (...words) => {
    const env = { ...process.env, NODE_ENV: "production", URL: `${base}cart.js` };
    children.push(spawn(node, [BIN, ...words], { cwd, env, stdio: ["ignore", "pipe", "inherit"] }));
    return String(await once(children.at(-1).stdout, "data")).trim();
  };
  await start("serve", "site");
  // A process for each, so that the local page pays nothing for the polls of the remote one.
  const pools = {};
  for (const name of ["remote", "local"])
    pools[name] = new Pool(`http://127.0.0.1:${await start("run", "server.mjs")}`, {
      connections: CONNECTIONS,
    });

  const load = (name, products) => async () => {
    let left = REQUESTS;
    const visitor = async () => {
      while (left-- > 0) {
        const html = await (
          await pools[name].request({ path: `/${name}/${products}`, method: "GET" })
        ).body.text();
        if (!html.includes("Pay $27.00")) throw new Error(`The ${name} page has no cart: ${html}`);
      }
    };
    const started = performance.now();
    await Promise.all(Array.from({ length: CONNECTIONS }, visitor));
    return { ms: performance.now() - started, megabytes: 0 };
  };
  try {
    for (const [title, products] of PAGES) {
      const contenders = { remote: load("remote", products), local: load("local", products) };
      const { remote, local } = await alternate(contenders, rounds);
      const [rate, ratio] = [({ ms }) => ((1000 * REQUESTS) / ms).toFixed(0), local.ms / remote.ms];
      console.log(
        `  ${title.padEnd(58)} ${rate(remote)} / ${rate(local)} requests a second = ${ratio.toFixed(2)}x  ${ratio >= 0.8 ? "met" : "MISSES 0.8"}`,
      );
    }
  } finally {
    await Promise.all(Object.values(pools).map((pool) => pool.close()));
    for (const child of children) child.kill();
  }
}
