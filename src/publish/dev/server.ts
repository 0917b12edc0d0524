// Serves the output of a development build from memory, and nothing else.

import { createServer, type IncomingMessage, type Server, type ServerResponse } from "node:http";
import { hrefOf, isLoopback, withoutQuery } from "../../common/url/address.js";
import { extensionOf } from "../../common/url/file-names.js";
import { lookupKey } from "../../common/url/matching.js";
import { hexOf } from "../../core/content.js";
import { MEDIA_TYPES } from "../../core/format.js";
import { ASSET_TYPES } from "../build/asset-types.js";
import type { Build, BuiltFile } from "../build/build.js";

/** A host that is loading one build while the next one arrives must still find the chunks of the first. */
const KEEP_OLD_FILES_MS = 5 * 60_000;

/** A page on another site can point its own name at 127.0.0.1, and would then be able to read the source. */
function namesLoopback(host = ""): boolean {
  const url = /^[\w.:[\]-]+$/.test(host) ? hrefOf(`http://${host}/`) : undefined;
  return url !== undefined && isLoopback(new URL(url));
}

function mediaTypeOf({ format, url }: BuiltFile): string {
  const type = (format === "data" && ASSET_TYPES.get(extensionOf(url) ?? "")) || MEDIA_TYPES[format];
  return type.startsWith("text/") ? `${type}; charset=utf-8` : type;
}

export class DevServer {
  readonly http: Server = createServer((request, response) => this.#answer(request, response));
  readonly #files = new Map<string, { file: BuiltFile; expires: number }>();
  #base: string | undefined;

  /** Replaces the build that is served. Its base URL must be the server's root. */
  serve({ base, files }: Build): void {
    const now = Date.now();
    for (const [key, kept] of this.#files) {
      kept.expires = Math.min(kept.expires, now + KEEP_OLD_FILES_MS);
      if (!kept.file.isHashed || kept.expires <= now) this.#files.delete(key);
    }
    for (const file of files)
      this.#files.set(lookupKey(file.url), { file, expires: Number.POSITIVE_INFINITY });
    this.#base = base;
  }

  #answer({ method, url = "", headers }: IncomingMessage, response: ServerResponse): void {
    const refuse = (status: number, text: string): void =>
      void response.writeHead(status, { "content-type": "text/plain; charset=utf-8" }).end(`${text}\n`);
    response.setHeader("cache-control", "no-cache").setHeader("x-content-type-options", "nosniff");
    if (!namesLoopback(headers.host)) refuse(403, "extmod dev answers only to 127.0.0.1 and localhost.");
    else if (method !== "GET" && method !== "HEAD") response.writeHead(405, { allow: "GET, HEAD" }).end();
    else if (this.#base === undefined)
      refuse(503, "No build has succeeded yet. extmod dev prints the errors.");
    else {
      const kept = this.#files.get(lookupKey(withoutQuery(hrefOf(`.${url}`, this.#base) ?? "")));
      if (kept && kept.expires > Date.now()) send(kept.file, headers["if-none-match"], response);
      else refuse(404, "The build has no such file.");
    }
  }
}

function send(file: BuiltFile, knownTags: string | undefined, response: ServerResponse): void {
  const { bytes, digest } = file.content;
  const etag = `"${hexOf(digest).slice(0, 32)}"`;
  if (knownTags?.includes(etag)) response.writeHead(304, { etag }).end();
  else
    response
      .writeHead(200, { etag, "content-type": mediaTypeOf(file), "content-length": bytes.length })
      .end(bytes);
}
