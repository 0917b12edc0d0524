import { once } from "node:events";
import { connect, createServer } from "node:net";
import { describe, expect, onTestFinished, test, vi } from "vitest";
import { startOrigin } from "../helpers/origin.mjs";
import {
  areClosed,
  BODY,
  clientOf,
  inBatchesOf,
  originOver,
  PROTOCOLS,
  pathsUpTo,
  trustedTls,
  versionOf,
  versionsOf,
} from "./network.mjs";

function join(client, origin) {
  const upstream = connect(origin.server.address().port, "127.0.0.1");
  for (const [from, to] of [
    [client, upstream],
    [upstream, client],
  ])
    from
      .on("error", () => undefined)
      .on("close", () => to.destroy())
      .pipe(to);
}

async function connectProxy(origin, tls) {
  const proxy = await startOrigin({}, { tls });
  const tunnels = [];
  proxy.server.on("connect", ({ url, headers }, client) => {
    tunnels.push(`${atob(headers["proxy-authorization"].replace("Basic ", ""))} ${url}`);
    client.write("HTTP/1.1 200 OK\r\n\r\n");
    join(client, origin);
  });
  return { ...proxy, tunnels };
}

/** RFC 1928, with the passwords of RFC 1929. */
async function socksProxy(origin) {
  const [tunnels, sockets] = [[], []];
  const server = createServer(async (client) => {
    sockets.push(client.on("error", () => undefined));
    const answer = async (...bytes) => {
      const [message] = await once(client, "data");
      client.write(Buffer.from(bytes));
      return message;
    };
    await answer(5, 2);
    const login = await answer(1, 0);
    const target = await answer(5, 0, 0, 1, 0, 0, 0, 0, 0, 0);
    const [user, password] = [login.subarray(2, 2 + login[1]), login.subarray(3 + login[1])];
    tunnels.push(`${user}:${password} ${target.subarray(4, 8).join(".")}:${target.readUInt16BE(8)}`);
    join(client, origin);
  });
  await once(server.listen(0, "127.0.0.1"), "listening");
  onTestFinished(() => void server.close());
  return { url: `socks5://127.0.0.1:${server.address().port}`, tunnels, sockets };
}

const PROXIES = {
  http: (origin) => connectProxy(origin),
  https: (origin, context) => connectProxy(origin, trustedTls(context)),
  socks5: socksProxy,
};
const through = ({ url }) => ({ env: { https_proxy: url.replace("//", "//me:p%40ss%@") } });

describe.for(Object.keys(PROXIES))("through a proxy of %s", (kind) => {
  test.for(PROTOCOLS)(
    "an origin of %s gets as many connections as without one",
    async (protocol, context) => {
      const origin = await originOver(context, protocol, { "*": inBatchesOf(16) });
      const proxy = await PROXIES[kind](origin, context);
      const client = clientOf(origin, through(proxy));
      const paths = pathsUpTo(32);
      if (protocol === "HTTP/2") origin.routes["*"] = inBatchesOf(32);
      expect([await client.getAll(paths), versionsOf(origin)]).toEqual([paths, [versionOf(protocol)]]);
      expect(proxy.tunnels).toEqual(Array(protocol === "HTTP/2" ? 1 : 16).fill(`me:p@ss% ${origin.host}`));
      expect(origin.requests.filter(({ headers }) => headers["proxy-authorization"])).toEqual([]);
      await client.fetcher.close();
      await vi.waitFor(() => expect(areClosed(proxy.sockets)).toBe(true), 3000);
    },
  );

  test("a cut tunnel is opened again, and so is one for HTTP/1.1", async (context) => {
    const origin = await originOver(context, "HTTP/2", {
      "/a.mjs": (_, response) =>
        proxy.tunnels.length > 1
          ? BODY
          : void response.write("export", () => setTimeout(() => proxy.sockets[0].destroy(), 10)),
      "/large.mjs": { body: BODY, headers: { link: "x".repeat(100_000) } },
    });
    const proxy = await PROXIES[kind](origin, context);
    const client = clientOf(origin, through(proxy));
    expect([await client.get(), await client.get("/large.mjs")]).toEqual([BODY, BODY]);
    expect([proxy.tunnels.length, origin.sockets.length, versionsOf(origin)]).toEqual([3, 3, ["2.0", "1.1"]]);
  });
});

test("a SOCKS proxy gets its password for plain http too, and the origin does not", async () => {
  const origin = await startOrigin({ "*": BODY });
  const proxy = await socksProxy(origin);
  const client = clientOf(origin, { env: { http_proxy: through(proxy).env.https_proxy } });
  expect([await client.get(), proxy.tunnels]).toEqual([BODY, [`me:p@ss% ${origin.host}`]]);
  expect(origin.requests[0].headers).not.toHaveProperty("proxy-authorization");
});

test.for(PROTOCOLS)(
  "a certificate for another name gets no request over %s, however often",
  async (protocol, context) => {
    const names = [];
    const SNICallback = (name, done) => names.push(name) && done();
    const origin = await startOrigin(
      { "*": BODY },
      { tls: { ...trustedTls(context), SNICallback }, http2: protocol === "HTTP/2" && {} },
    );
    // The proxy joins every tunnel to that origin, so the name is never looked up.
    const proxy = await connectProxy(origin);
    const client = clientOf({ url: "https://modules.test" }, through(proxy));
    for (const path of pathsUpTo(2))
      expect((await client.download(path)).refusal.reason).toContain("ERR_TLS_CERT_ALTNAME_INVALID");
    expect([origin.requests, names, proxy.tunnels[0]]).toEqual([
      [],
      ["modules.test", "modules.test"],
      "me:p@ss% modules.test:443",
    ]);
  },
);

test.for([
  ["hangs up", 3, ""],
  ["is overloaded", 3, "HTTP/1.1 503 Busy\r\n\r\n"],
  ["refuses", 1, "HTTP/1.1 403 No\r\n\r\n"],
])("a proxy that %s at a later tunnel gets %i tries", async ([, tries, answer], context) => {
  const origin = await originOver(context, "HTTP/1.1", {
    "*": { body: BODY, headers: { connection: "close" } },
  });
  const proxy = await connectProxy(origin);
  const client = clientOf(origin, { ...through(proxy), resolverTimeoutMs: 5000 });
  expect(await client.get()).toBe(BODY);
  proxy.server.removeAllListeners("connect").on("connect", (_, socket) => socket.end(answer));
  expect([await client.get(), proxy.sockets.length - 1]).toEqual(["NETWORK", tries]);
});

test.for([
  ["t0k3n@", "t0k3n:"],
  ["t0k3n:@", "t0k3n:"],
  [":t0k3n@", ":t0k3n"],
])("a proxy written with %s gets it, for a tunnel and for plain http", async ([written, sent], context) => {
  const origin = await originOver(context, "HTTP/2", { "*": BODY });
  const proxy = await connectProxy(origin);
  proxy.routes["*"] = ({ headers }) => headers["proxy-authorization"] ?? "none";
  const options = { env: { all_proxy: proxy.url.replace("//", `//${written}`) }, resolverTimeoutMs: 5000 };
  expect(await clientOf(await startOrigin({}), options).get()).toBe(`Basic ${btoa(sent)}`);
  expect([await clientOf(origin, options).get(), proxy.tunnels]).toEqual([BODY, [`${sent} ${origin.host}`]]);
});

test.for([
  ["http", "refuses", (socket) => socket.end("HTTP/1.1 407 No\r\n\r\n"), /NETWORK.*407/],
  ["http", "hangs up", (socket) => socket.end(), /NETWORK/],
  ["http", "is silent", () => undefined, /TIMEOUT/],
  ["socks5", "refuses", (socket) => socket.end(Buffer.of(5, 255)), /NETWORK/],
  ["socks5", "hangs up", (socket) => socket.end(), /NETWORK.*closed the connection/],
  ["socks5", "is silent", () => undefined, /TIMEOUT/],
])("a proxy of %s that %s is not gone around", async ([scheme, , act, outcome], context) => {
  const origin = await originOver(context, "HTTP/2", { "*": BODY });
  const sockets = [];
  const server = createServer((socket) =>
    sockets.push(socket.on("error", () => undefined).once("data", () => act(socket))),
  );
  await once(server.listen(0, "127.0.0.1"), "listening");
  onTestFinished(() => void server.close());
  const client = clientOf(origin, {
    ...through({ url: `${scheme}://127.0.0.1:${server.address().port}` }),
    policy: { network: { retries: 0 } },
    resolverTimeoutMs: 600,
  });
  const { refusal } = await client.download("/a.mjs");
  expect(`${refusal.code} ${refusal.reason}`).toMatch(outcome);
  expect(JSON.stringify(refusal)).not.toMatch(/p(@|%40)ss/);
  await vi.waitFor(
    () => expect([origin.sockets.length, sockets.length, areClosed(sockets)]).toEqual([0, 1, true]),
    3000,
  );
});
