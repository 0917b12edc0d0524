import { count } from "../../common/messages/printable.js";
import type { Address } from "../../common/url/address.js";
import type { CommandSpec } from "../define.js";
import { DEFAULT_PORT, listen, parsePort } from "../listen.js";
import { print } from "../output.js";
import { BUILD_FLAGS, type BuildFlags, buildRequestOf } from "./build-flags.js";

export const dev: CommandSpec<BuildFlags & { port?: string }> = {
  usage: "dev <folder>",
  summary:
    "Build a source folder as publish --build does, serve it on loopback, and build it again at each change. It needs no key.",
  flags: [["--port <number>", `0 takes a free one (default: ${DEFAULT_PORT})`], ...BUILD_FLAGS],
  examples: ["dev widget", "dev widget --entry widget/cart.tsx --shared @acme/theme"],
  async action(context, [folder = ""], flags) {
    const port = parsePort(flags.port ?? DEFAULT_PORT);
    const request = buildRequestOf(context, folder, flags, "development");
    const { DevServer } =
      require("../../publish/dev/server.js") as typeof import("../../publish/dev/server.js");
    const { watchBuilds } =
      require("../../publish/dev/watch.js") as typeof import("../../publish/dev/watch.js");
    const server = new DevServer();
    const url = (await listen(server.http, "127.0.0.1", port)) as Address;
    let [isServing, shownEntries] = [false, ""];
    const announce = (entries: string[]): void => {
      if (!isServing)
        print(
          `Serving ${folder} at ${url}`,
          `Point a host at it, with the URL that you publish at: extmod run --override URL=${url} app.mjs`,
        );
      isServing = true;
      if (entries.join() !== shownEntries) print("Entries:", ...entries.map((entry) => `  ${entry}`));
      shownEntries = entries.join();
    };
    await watchBuilds(request, url, {
      built(build) {
        server.serve(build);
        if (isServing) print(`Built ${count(build.files.length, "file")}.`);
        announce(build.entries);
      },
      failed(message) {
        context.log.write("error", message);
        if (!isServing) announce([]);
      },
    }).catch((error) => {
      server.http.close();
      throw error;
    });
    return true;
  },
};
