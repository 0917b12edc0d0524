import { expect, test } from "vitest";
import { proxyFor } from "../../../src/fetcher/proxies.ts";
import { startOrigin } from "../../helpers/origin.mjs";
import { onPath, requireTool, start } from "../../helpers/process.mjs";

const P = "http://proxy.test:3128";

test("it goes through a proxy exactly when curl does", async (context) => {
  requireTool(context, onPath("curl"), "this test compares with curl");
  const [proxy, origin] = [await startOrigin({ "*": "proxy" }), await startOrigin({ "*": "direct" })];
  const { port } = origin.server.address();
  const exempting = ["127.0.0.0/8", "127.0.0.2/31", "127.0.0.1/32", "127.0.0.1/33", "0.0.1", "*", "::1/128"]
    .concat(["modules.test", ".MODULES.test", "ules.test", "modules.test.", "a.test, cdn.modules.test"])
    .map((no_proxy) => ({ http_proxy: proxy.url, no_proxy }));
  const seen = new Set();
  for (const env of [
    ...exempting,
    { http_proxy: proxy.url, no_proxy: "", NO_PROXY: "127.0.0.1" },
    { http_proxy: proxy.url, no_proxy: "modules.test", NO_PROXY: "127.0.0.1" },
    { ALL_PROXY: proxy.url },
    { all_proxy: proxy.host, http_proxy: "" },
    { all_proxy: proxy.url, NO_PROXY: "127.0.0.0/24" },
    { https_proxy: proxy.url },
  ]) {
    for (const host of ["127.0.0.1", "cdn.modules.test"]) {
      const url = `http://${host}:${port}`;
      const words = ["-q", "-sS", "--resolve", `cdn.modules.test:${port}:127.0.0.1`, url];
      const { stdout } = await start("curl", words, { env }).done;
      expect(proxyFor(url, env) === proxy.url ? "proxy" : "direct", `${host} ${JSON.stringify(env)}`).toBe(
        stdout,
      );
      seen.add(stdout);
    }
  }
  expect(seen.size).toBe(2);
});

test.for([
  ["https://a.test", { https_proxy: P, all_proxy: "other:1" }, P],
  ["https://a.test", { ALL_PROXY: P, http_proxy: "other:1" }, P],
  ["https://a.test", { HTTP_PROXY: P }, P],
  ["https://a.test", { ALL_PROXY: "socks://proxy.test:1080/" }, "socks5://proxy.test:1080"],
  ["https://a.test", { ALL_PROXY: "socks5h://me:p%40@proxy.test:1080/" }, "socks5://me:p%40@proxy.test:1080"],
  ["https://a.test", { https_proxy: P, no_proxy: "a.test:443" }, undefined],
  ["https://a.test", { https_proxy: P, no_proxy: "a.test:80" }, P],
  ["https://x.a.test", { https_proxy: P, no_proxy: "*.a.test" }, undefined],
  ["https://[fd00::5]", { https_proxy: P, no_proxy: "fd00::/8" }, undefined],
  ["https://[fd00::5]:8443", { https_proxy: P, no_proxy: "[fd00:0::5]:8443" }, undefined],
  ["https://[fd00::5]", { https_proxy: P, no_proxy: "fe00::/8,0.0.0.0/0,,." }, P],
])("%s with %j", ([origin, environment, proxy]) => {
  expect(proxyFor(origin, environment)).toBe(proxy);
});

test("a proxy that cannot be used is named by its variable, and never gone around", () => {
  for (const ALL_PROXY of ["socks4://me:secret@proxy.test", "http://me:secret@"])
    expect(() => proxyFor("https://a.test", { ALL_PROXY })).toThrow(/^ALL_PROXY is not the URL of [^@]*$/);
});
