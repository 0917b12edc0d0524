// Streams a page with remote components in it. The app's own bundle is built once and never holds them.
import { randomUUID } from "node:crypto";
import { createServer } from "node:http";
import { fileURLToPath } from "node:url";
import { build } from "esbuild";
import { EXTMOD_ERROR } from "extmod";
import { serveBundle } from "extmod/server";
import { createElement } from "react";
import { renderToPipeableStream } from "react-dom/server";
import { Page } from "./page.mjs";

const entry = fileURLToPath(new URL("browser.mjs", import.meta.url));
const [app] = (await build({ entryPoints: [entry], bundle: true, write: false })).outputFiles;

async function renderPage(response) {
  const nonce = randomUUID();
  // Each import asks the origin whether there is a new version. With this type, none runs on the server.
  const [counter, greeting] = await Promise.all([
    import("remote/counter.tsx", { with: { type: "client" } }),
    import("remote/greeting.tsx", { with: { type: "client" } }),
  ]);
  const refusals = { counter: counter[EXTMOD_ERROR]?.code, greeting: greeting[EXTMOD_ERROR]?.code };
  const components = {
    counter: counter.default && createElement(counter.default, { start: 0, nonce }),
    greeting: greeting.default && createElement(greeting.default, { nonce }),
  };
  const stream = renderToPipeableStream(createElement(Page, { components, refusals }), {
    nonce,
    // React 18 gives the nonce to an inline script only, and import() passes it on.
    bootstrapScriptContent: 'import("/app.js")',
    onShellReady() {
      const policy = `script-src 'nonce-${nonce}'; style-src 'nonce-${nonce}'`;
      stream.pipe(
        response.writeHead(200, {
          "content-type": "text/html; charset=utf-8",
          "content-security-policy": policy,
        }),
      );
    },
  });
}

const server = createServer(async (request, response) => {
  if (await serveBundle(request, response)) return;
  if (request.url === "/app.js")
    response.writeHead(200, { "content-type": "text/javascript" }).end(app.contents);
  else if (request.url === "/") await renderPage(response);
  else response.writeHead(404).end();
});
server.listen(Number(process.env.PORT ?? 3000), "127.0.0.1", () => {
  console.log(`Listening on http://127.0.0.1:${server.address().port}`);
});
