import { statSync } from "node:fs";
import { Problem } from "../../common/messages/problem.js";
import { shellWord } from "../../common/messages/refusal.js";
import { isLoopback } from "../../common/url/address.js";
import { Site } from "../../publish/site.js";
import type { CommandSpec } from "../define.js";
import { DEFAULT_PORT, listen, parsePort } from "../listen.js";
import { print } from "../output.js";

export const serve: CommandSpec<{ port?: string }> = {
  usage: "serve <site>",
  summary:
    "Serve a site that publish wrote, on loopback, for development. It serves each new release as it is published.",
  flags: [
    ["--port <number>", `0 takes a free one (default: that of a base URL on loopback, or ${DEFAULT_PORT})`],
  ],
  examples: ["serve site"],
  async action({ log }, [folder = ""], flags) {
    if (!statSync(folder, { throwIfNoEntry: false })?.isDirectory())
      throw new Problem(
        `${folder} is not a folder. "extmod publish --out ${shellWord(folder)}" makes a site there.`,
      );
    const written = new Site(folder).manifest?.release.base;
    const base = new URL(written ?? `http://127.0.0.1:${DEFAULT_PORT}/`);
    const isLocal = base.protocol === "http:" && isLoopback(base);
    const port = parsePort(flags.port ?? (isLocal ? base.port || "80" : DEFAULT_PORT));
    const host = isLocal ? base.hostname : "127.0.0.1";
    const { siteServer } = require("../../publish/server.js") as typeof import("../../publish/server.js");
    const url = new URL(base.pathname, await listen(siteServer(folder), host, port)).href;
    if (written !== undefined && url !== written)
      log.warn(
        `The site is signed for ${written}, so a consumer refuses it here. Publish another with --base-url ${url}`,
      );
    print(`Serving ${folder} at ${url}`);
    return true;
  },
};
