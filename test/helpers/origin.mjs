import { createHash } from "node:crypto";
import { once } from "node:events";
import { createServer } from "node:http";
import { createSecureServer } from "node:http2";
import { createServer as createTlsServer } from "node:https";
import { onTestFinished } from "vitest";

export const sri = (body, algorithm = "sha384") =>
  `${algorithm}-${createHash(algorithm).update(body).digest("base64")}`;
export const sha256Hex = (body) => createHash("sha256").update(body).digest("hex");

export const redirect = (location, status = 302, headers = {}) => ({
  status,
  headers: { location, ...headers },
});

/** A response with an ETag of its content, which the origin answers with 304 when it matches. */
export const live = (body, cacheControl = "no-cache") => ({
  body,
  headers: { etag: `"${sha256Hex(body)}"`, "cache-control": cacheControl },
});

export const typed = (type, body) => ({ body, headers: { "content-type": type } });

/** What `routes` answer a request with. Undefined when a route has answered by itself. */
export async function responseFor(routes, request, response) {
  const path = request.url.replace(/\?.*/, "");
  const route = routes[request.url] ?? routes[path] ?? routes["*"] ?? { status: 404 };
  const answer = typeof route === "function" ? await route(request, response) : route;
  if (answer === undefined) return undefined;
  const {
    status = 200,
    headers = {},
    body = "",
  } = typeof answer === "string" || Buffer.isBuffer(answer) ? { body: answer } : answer;
  const all = { "content-type": path.endsWith(".json") ? "application/json" : "text/javascript", ...headers };
  const isUnchanged = headers.etag && request.headers["if-none-match"] === headers.etag;
  return {
    status: isUnchanged ? 304 : status,
    headers: Object.fromEntries(Object.entries(all).filter(([, value]) => value !== undefined)),
    body: isUnchanged ? undefined : body,
  };
}

/**
 * A real server on loopback. Each route is a body, a `{ status, headers, body }`, or a function of
 * the request and the response that gives one of those or answers by itself. `"*"` takes the rest.
 * With `http2`, which holds options for that server, it offers HTTP/2 as well as HTTP/1.1.
 */
export async function startOrigin(routes = {}, { tls, http2 } = {}) {
  const requests = [];
  const handle = async (request, response) => {
    const seen = {
      method: request.method,
      url: request.url,
      headers: request.headers,
      version: request.httpVersion,
    };
    requests.push(seen);
    const answer = await responseFor(routes, request, response);
    if (answer === undefined) return;
    seen.status = answer.status;
    response.writeHead(answer.status, answer.headers).end(answer.body);
  };
  const server = http2
    ? createSecureServer({ ...tls, allowHTTP1: true, ...http2 }, handle)
    : tls
      ? createTlsServer(tls, handle)
      : createServer(handle);
  const sockets = [];
  server.on("connection", (socket) => sockets.push(socket));
  await once(server.listen(0, "127.0.0.1"), "listening");
  const { port } = server.address();
  const stop = () =>
    new Promise((resolve) => {
      server.close(resolve);
      for (const socket of sockets) socket.destroy();
    });
  onTestFinished(stop);
  return {
    url: `${tls ? "https" : "http"}://127.0.0.1:${port}`,
    host: `127.0.0.1:${port}`,
    server,
    routes,
    requests,
    sockets,
    paths: () => requests.map(({ url }) => url),
    stop,
    restart: () => once(server.listen(port, "127.0.0.1"), "listening"),
  };
}
