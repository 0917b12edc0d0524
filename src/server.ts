// `extmod/server`: handlers that serve browser bundles, and nothing else.
import { attach } from "./runtime/attach.js";

interface NodeRequest {
  method?: string;
  url?: string;
  /** Express keeps the whole path here when a handler is mounted below one. */
  originalUrl?: string;
}

interface NodeResponse {
  writeHead(status: number, headers: Record<string, string>): unknown;
  end(body?: Uint8Array): unknown;
}

async function findBundle(
  method: string | undefined,
  url: string,
): Promise<{ headers: Record<string, string>; body?: Uint8Array } | undefined> {
  const urlPath = /^(?:https?:\/\/[^/]*)?([^?#]*\/[\da-f]{32}\.js)(?:$|\?)/.exec(url)?.[1];
  if (urlPath === undefined || (method !== "GET" && method !== "HEAD")) return undefined;
  const bytes = await (await attach()).bundleFile(urlPath);
  if (!bytes) return undefined;
  const headers = {
    "content-type": "text/javascript; charset=utf-8",
    "content-length": String(bytes.length),
    // A bundle is named by its content.
    "cache-control": "public, max-age=31536000, immutable",
    "x-content-type-options": "nosniff",
  };
  return { headers, body: method === "GET" ? bytes : undefined };
}

/** For `node:http` and Express. Gives true when it has answered. Otherwise it calls `next`, if there is one. */
export async function serveBundle(
  request: NodeRequest,
  response: NodeResponse,
  next?: () => void,
): Promise<boolean> {
  const found = await findBundle(request.method, request.originalUrl ?? request.url ?? "");
  if (!found) {
    next?.();
    return false;
  }
  response.writeHead(200, found.headers);
  response.end(found.body);
  return true;
}

/** For fetch-style routes. Anything but a bundle gets a 404. */
export async function bundleResponse(request: Request): Promise<Response> {
  const found = await findBundle(request.method, request.url);
  return found
    ? new Response(found.body as BodyInit | undefined, { headers: found.headers })
    : new Response("Not found", { status: 404 });
}
