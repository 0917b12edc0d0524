// Streams a shop's page with a remote checkout in it. The shop's own bundle is built once, and never holds the widget.
import { randomUUID } from "node:crypto";
import { readFileSync } from "node:fs";
import { createServer } from "node:http";
import { json } from "node:stream/consumers";
import { build } from "esbuild";
import { remoteComponent, serveBundle } from "extmod/server";
import { createElement } from "react";
import { renderToPipeableStream } from "react-dom/server";

const ITEMS = [
  { id: "huila", name: "Huila, washed", price: 1450, quantity: 2 },
  { id: "guji", name: "Guji, natural", price: 1600, quantity: 1 },
  { id: "filters", name: "Paper filters", price: 450, quantity: 1 },
];

const jsx = { absWorkingDir: import.meta.dirname, bundle: true, format: "esm", jsx: "automatic" };
const [app] = (await build({ ...jsx, entryPoints: ["browser.jsx"], write: false })).outputFiles;
await build({ ...jsx, entryPoints: ["page.jsx"], packages: "external", outfile: ".extmod/page.mjs" });
const { Page } = await import("./.extmod/page.mjs");
const files = new Map([
  ["/app.js", ["text/javascript", app.contents]],
  ["/shop.css", ["text/css", readFileSync(new URL("shop.css", import.meta.url))]],
]);

async function renderPage(response) {
  const [cart, badge] = await Promise.all([
    remoteComponent("widget/cart.js", { export: "Cart" }),
    remoteComponent("widget/badge.js", { export: "Badge" }),
  ]);
  const nonce = randomUUID();
  const stream = renderToPipeableStream(createElement(Page, { cart, badge, items: ITEMS, nonce }), {
    nonce,
    // React 18 gives the nonce to an inline script only, and import() passes it on.
    bootstrapScriptContent: 'import("/app.js")',
    onShellReady() {
      const policy = `default-src 'self'; script-src 'nonce-${nonce}'; img-src 'self' data:`;
      stream.pipe(
        response.writeHead(200, {
          "content-type": "text/html; charset=utf-8",
          "content-security-policy": policy,
        }),
      );
    },
    onShellError: () => response.writeHead(500).end(),
  });
  // A component that suspends for ever must not hold the response open.
  const timer = setTimeout(stream.abort, 10_000);
  response.on("close", () => clearTimeout(timer));
}

let lastOrder = 310;

/** A real shop would take the payment here. */
async function takeOrder(request, response) {
  const quantities = await json(request).catch(() => undefined);
  const total = ITEMS.reduce((sum, { id, price }) => sum + price * quantities?.[id], 0);
  if (!(total > 0)) return response.writeHead(400).end();
  console.log(`Order ${++lastOrder} is paid: ${total} cents`);
  response.end(`#${lastOrder}`);
}

const server = createServer(async (request, response) => {
  if (await serveBundle(request, response)) return;
  const [type, body] = files.get(request.url) ?? [];
  if (body) response.writeHead(200, { "content-type": type }).end(body);
  else if (request.url === "/") await renderPage(response);
  else if (request.url === "/orders" && request.method === "POST") await takeOrder(request, response);
  else response.writeHead(404).end();
});
server.listen(Number(process.env.PORT ?? 3000), "127.0.0.1", () => {
  console.log(`Listening on http://127.0.0.1:${server.address().port}`);
});
