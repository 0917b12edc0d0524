import { createServer, type Server } from "node:http";
import send from "send";
import { withoutQuery } from "../common/url/address.js";

/** A site's own files, below any base path. Nothing else in its folder is served. */
const SITE_FILE = /\/(?:release\.sigstore\.json|files\/[\da-f]{96})$/;

export function siteServer(folder: string): Server {
  return createServer((request, response) => {
    const [name] = SITE_FILE.exec(withoutQuery(request.url ?? "")) ?? [];
    if (request.method !== "GET" && request.method !== "HEAD")
      response.writeHead(405, { allow: "GET, HEAD" }).end();
    else if (name === undefined) response.writeHead(404).end();
    else {
      const lifetime = name.startsWith("/files/") ? { maxAge: "1y", immutable: true } : { maxAge: 0 };
      send(request, name, { root: folder, ...lifetime }).pipe(response);
    }
  });
}
