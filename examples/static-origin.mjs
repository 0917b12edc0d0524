// A small origin on loopback, for the examples and the benchmarks.
import { createHash } from "node:crypto";
import { readFileSync } from "node:fs";
import { createServer } from "node:http";
import path from "node:path";

const TYPES = {
  ".js": "text/javascript",
  ".mjs": "text/javascript",
  ".json": "application/json",
  ".css": "text/css",
};

/**
 * Serves each folder of `mounts` below its name, as in `{ "ui": "./remote" }`.
 * `overrides` maps a URL path to text that is sent in place of the file.
 */
export function staticFiles(mounts, cacheControl) {
  const overrides = new Map();
  const read = (urlPath) => {
    const [, mount, ...rest] = urlPath.split("/");
    try {
      return overrides.get(urlPath) ?? readFileSync(path.join(mounts[mount], ...rest));
    } catch {
      return undefined;
    }
  };
  const answer = (request, response) => {
    // The URL parser has removed every "..", and nothing is decoded after it.
    const { pathname } = new URL(request.url, "http://localhost");
    const body = read(pathname);
    if (body === undefined) return response.writeHead(404).end();
    const etag = `"${createHash("sha256").update(body).digest("hex")}"`;
    const headers = {
      etag,
      "cache-control": cacheControl,
      "content-type": TYPES[path.extname(pathname)] ?? "text/plain",
    };
    if (request.headers["if-none-match"] === etag) return response.writeHead(304, headers).end();
    return response.writeHead(200, headers).end(body);
  };
  return { answer, overrides };
}

export async function startOrigin(mounts, { port = 0, cacheControl = "no-cache" } = {}) {
  const { answer, overrides } = staticFiles(mounts, cacheControl);
  const origin = { overrides, requests: 0 };
  const server = createServer((request, response) => {
    origin.requests++;
    answer(request, response);
  });
  const listen = (at) =>
    new Promise((resolve, reject) => server.once("error", reject).listen(at, "127.0.0.1", 1024, resolve));
  await listen(port);
  const bound = server.address().port;
  return Object.assign(origin, {
    url: `http://127.0.0.1:${bound}`,
    stop: () => new Promise((resolve) => server.close(resolve).closeAllConnections()),
    restart: () => listen(bound),
  });
}
