// `extmod/server`: remote components, and the handlers that serve their files to browsers.
import type {
  ExportsOf,
  OptionsFor,
  PropsOf,
  RemoteComponent,
  RemoteComponentOptions,
} from "./client/remote-component.js";
import { mediaTypeOfFile } from "./common/url/served-files.js";
import { attach } from "./runtime/attach.js";
import { currentRuntime } from "./runtime/handle.js";
import { requireMilliseconds } from "./runtime/polling.js";
import { specifierOf } from "./runtime/specifier.js";

export type { RemoteComponent, RemoteComponentOptions };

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

interface Found {
  headers: Record<string, string>;
  body: Uint8Array;
}

/**
 * The current version of a component, or else the last good one, for `Remote`. Call it for each request. When there
 * is no version to use, the result carries `EXTMOD_ERROR`.
 */
export async function remoteComponent<
  const Url extends string | URL,
  Name extends ExportsOf<Url> | "default" = "default",
>(url: Url, ...[options = {} as never]: OptionsFor<Url, Name>): Promise<RemoteComponent<PropsOf<Url, Name>>> {
  const { export: name = "default", interval = 1000 } = options;
  if (typeof options !== "object" || typeof name !== "string")
    throw new TypeError('Name the export in an object, as in remoteComponent(url, { export: "Cart" }).');
  requireMilliseconds("interval", interval);
  const runtime = currentRuntime() ?? (await attach());
  return runtime.components.get(specifierOf(url), name, interval);
}

async function findFile(url: string, name: string): Promise<Found | undefined> {
  const type = mediaTypeOfFile(name);
  const body = type && (await (await attach()).bundleFile(url));
  if (!body) return undefined;
  const headers = {
    "content-type": type,
    // A file is named by its content.
    "cache-control": "public, max-age=31536000, immutable",
    // An SVG file that is opened by itself must run no script on the app's origin.
    ...(name.endsWith(".svg") && { "content-security-policy": "sandbox" }),
  };
  return { headers, body };
}

/** One event, or none. A browser then asks again, so the handlers need no stream. */
async function findChanges(url: string): Promise<Found | undefined> {
  const hasChanged = await currentRuntime()?.components.changes(url);
  if (hasChanged === undefined) return undefined;
  const body = new TextEncoder().encode(`retry: 100\n${hasChanged ? "data: changed\n" : ""}\n`);
  return { headers: { "content-type": "text/event-stream", "cache-control": "no-store" }, body };
}

async function answer(
  method: string | undefined,
  written: string,
): Promise<(Pick<Found, "headers"> & Partial<Found>) | undefined> {
  const [, url, name] =
    /^(?:https?:\/\/[^/]*)?([^?#]*\/([\da-f]{32}\.\w+|changes(?=\?since=))(?:\?.*)?)$/.exec(written) ?? [];
  if (!url || !name || (method !== "GET" && method !== "HEAD")) return undefined;
  const found = await (name === "changes" ? findChanges(url) : findFile(url, name));
  if (!found) return undefined;
  const headers = {
    ...found.headers,
    "content-length": String(found.body.length),
    "x-content-type-options": "nosniff",
  };
  return { headers, body: method === "GET" ? found.body : undefined };
}

/** For `node:http` and Express. Gives true when it has answered. Otherwise it calls `next`, if there is one. */
export async function serveBundle(
  request: NodeRequest,
  response: NodeResponse,
  next?: () => void,
): Promise<boolean> {
  const found = await answer(request.method, request.originalUrl ?? request.url ?? "");
  if (!found) {
    next?.();
    return false;
  }
  response.writeHead(200, found.headers);
  response.end(found.body);
  return true;
}

/** For fetch-style routes. Anything but a bundle's file gets a 404. */
export async function bundleResponse(request: Request): Promise<Response> {
  const found = await answer(request.method, request.url);
  return found
    ? new Response(found.body as BodyInit | undefined, { headers: found.headers })
    : new Response("Not found", { status: 404, headers: { "cache-control": "no-store" } });
}
