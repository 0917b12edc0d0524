// Limits, timeouts, retries, tokens and headers mean the same over HTTP/1.1 and HTTP/2.
import { once } from "node:events";
import { createServer } from "node:net";
import { gzipSync } from "node:zlib";
import { describe, expect, onTestFinished, test, vi } from "vitest";
import { live, redirect, startOrigin } from "../helpers/origin.mjs";
import { eventually } from "../helpers/process.mjs";
import {
  areClosed,
  BODY,
  clientOf,
  originOver,
  PROTOCOLS,
  pathsUpTo,
  trustedTls,
  versionOf,
  versionsOf,
} from "./network.mjs";

const LIMITS = { policy: { limits: { moduleBytes: 500_000, graphBytes: 2_000_000 } } };

/** A route whose body never ends. `open` counts those that the client has not stopped. */
function endless(status = 200) {
  const route = (_, response) => {
    route.open++;
    const pump = () => response.write(Buffer.alloc(100_000, " "));
    response.on("drain", pump).on("close", () => route.open--);
    response.writeHead(status);
    pump();
  };
  return Object.assign(route, { open: 0 });
}

const inTurn =
  (...answers) =>
  (...given) => {
    const answer = answers.length > 1 ? answers.shift() : answers[0];
    return typeof answer === "function" ? answer(...given) : answer;
  };

describe.for(PROTOCOLS)("over %s", (protocol) => {
  /** An origin, with a check that it was asked over this protocol alone. */
  async function serve(context, routes) {
    const origin = await originOver(context, protocol, routes);
    onTestFinished(() => expect(versionsOf(origin)).toEqual([versionOf(protocol)]));
    return origin;
  }

  test.for([
    [200, "LIMIT_EXCEEDED"],
    [404, "HTTP_STATUS"],
  ])(
    "an endless body with status %i is stopped, and another request goes on",
    async ([status, code], context) => {
      const route = endless(status);
      let finish;
      const origin = await serve(context, {
        "/endless.mjs": route,
        "/a.mjs": (_, response) => {
          response.write("export ");
          finish = () => response.end("{};");
        },
      });
      const client = clientOf(origin, { policy: { ...LIMITS.policy, network: { retries: 0 } } });
      const other = client.get();
      expect(await client.get("/endless.mjs")).toBe(code);
      await eventually(() => expect([route.open, origin.requests.length]).toEqual([0, 2]));
      finish();
      expect(await other).toBe("export {};");
    },
  );

  test("many endless bodies stop at the graph's limit", async (context) => {
    const route = endless();
    const imports = pathsUpTo(12).map((path) => `import "${path}";`);
    const origin = await serve(context, { "/a.mjs": imports.join(""), "*": route });
    expect((await clientOf(origin, LIMITS).crawl("/a.mjs")).overflow.hint).toContain("limits.graphBytes");
    await eventually(() => expect([route.open, origin.requests.length]).toEqual([0, 13]));
  });

  test("a declared size and an unpacked size are held to the limit", async (context) => {
    const origin = await serve(context, {
      "/declared.mjs": (_, response) =>
        void response.writeHead(200, { "content-length": 500_001 }).write(" "),
      "/packed.mjs": { body: gzipSync(Buffer.alloc(500_001)), headers: { "content-encoding": "gzip" } },
      "/fits.mjs": { body: gzipSync(BODY), headers: { "content-encoding": "gzip" } },
    });
    expect(await clientOf(origin, LIMITS).getAll(Object.keys(origin.routes))).toEqual([
      "LIMIT_EXCEEDED",
      "LIMIT_EXCEEDED",
      BODY,
    ]);
  });

  test("each timeout covers its own phase, and a drip does not put it off", async (context) => {
    const origin = await serve(context, {
      "/silent.mjs": () => undefined,
      "/drip.mjs": (_, response) => {
        const timer = setInterval(() => response.write(" "), 20);
        response.on("close", () => clearInterval(timer));
      },
    });
    const client = clientOf(origin, { resolverTimeoutMs: 2000, loaderTimeoutMs: 2200 });
    expect(await Promise.all(["/silent.mjs", "/drip.mjs"].map(client.download))).toMatchObject(
      ["--resolverTimeoutMs", "--loaderTimeoutMs"].map((flag) => ({
        refusal: { code: "TIMEOUT", hint: expect.stringContaining(flag) },
      })),
    );
    expect(origin.requests).toHaveLength(2);
  });

  test("a command asks again after a timeout", async (context) => {
    const origin = await serve(context, { "*": inTurn(undefined, BODY) });
    expect(await clientOf(origin, { resolverTimeoutMs: 2000, isPatient: true }).get()).toBe(BODY);
  });

  test("an overload is tried twice more, and a 404 is not", async (context) => {
    const origin = await serve(context, {
      "/fixes.mjs": inTurn({ status: 503 }, { status: 429, headers: { "retry-after": "0" } }, BODY),
      "/down.mjs": { status: 500 },
      "/later.mjs": { status: 503, headers: { "retry-after": "3600" } },
      "/gone.mjs": { status: 404 },
    });
    const paths = Object.keys(origin.routes);
    expect(await clientOf(origin).getAll(paths)).toEqual([BODY, ...Array(3).fill("HTTP_STATUS")]);
    expect(paths.map((path) => origin.paths().filter((asked) => asked === path).length)).toEqual([
      3, 3, 1, 1,
    ]);
  });

  test("a connection that is cut before the headers or in the body is tried twice more", async (context) => {
    const cut = () => void origin.sockets.at(-1).destroy();
    const cutLater = (_, response) => void response.write("export", () => setTimeout(cut, 10));
    const origin = await serve(context, {
      "/a.mjs": inTurn(BODY, cut, cutLater, BODY),
      "/cut.mjs": cutLater,
    });
    const client = clientOf(origin, { policy: { network: { connections: 1 } } });
    expect([await client.get(), await client.get(), await client.get("/cut.mjs")]).toEqual([
      BODY,
      BODY,
      "NETWORK",
    ]);
    expect(origin.requests).toHaveLength(7);
  });

  test("a token goes to its own host and port, and not along a redirect", async (context) => {
    const stranger = await serve(context, { "*": BODY });
    const origin = await serve(context, { "*": redirect(`${stranger.url}/b.mjs`) });
    const env = { EXTMOD_AUTH_TOKENS: `t0k3n@${origin.host}` };
    expect(await clientOf([origin, stranger], { env }).get()).toBe(BODY);
    expect([origin, stranger].map(({ requests }) => requests[0].headers.authorization)).toEqual([
      "Bearer t0k3n",
      undefined,
    ]);
  });

  test("a header that cannot be sent fails its request alone", async (context) => {
    const origin = await serve(context, { "*": BODY });
    const { fetcher, get } = clientOf(origin);
    const previous = { hops: [], headers: { etag: "a\r\nx-more: b" } };
    const need = { url: `${origin.url}/b.mjs`, kind: "module", previous };
    expect((await fetcher.request(need, () => true)).refusal.reason).toContain("if-none-match");
    expect([await get(), origin.paths()]).toEqual([BODY, ["/a.mjs"]]);
  });

  test("raw UTF-8 in Location names the same URL", async (context) => {
    const origin = await serve(context, {
      // Node writes each character of a header as one byte.
      "/a.mjs": (_, response) =>
        void response.writeHead(302, { location: Buffer.from("/é✓.mjs").toString("latin1") }).end(),
      "/%C3%A9%E2%9C%93.mjs": BODY,
    });
    expect(await clientOf(origin).get()).toBe(BODY);
  });

  test("an unchanged module is answered with 304", async (context) => {
    const origin = await serve(context, { "*": live(BODY) });
    const { fetcher, download } = clientOf(origin);
    const { entry } = await download("/a.mjs");
    const need = { url: `${origin.url}/a.mjs`, kind: "module", previous: entry };
    expect((await fetcher.request(need, () => true)).entry.digest).toBe(entry.digest);
    expect(origin.requests.map(({ status }) => status)).toEqual([200, 304]);
  });

  test.for([
    ["one field of 100 kB", { link: "x".repeat(100_000) }, BODY],
    ["100 kB in ten fields", { link: Array(10).fill("x".repeat(10_000)) }, BODY],
    ["300 fields", Object.fromEntries(Array.from({ length: 300 }, (_, index) => [`x-${index}`, "x"])), BODY],
    ["over 512 KiB", { link: "x".repeat(513 * 1024) }, "NETWORK"],
  ])("headers with %s give the same", async ([, headers, result], context) => {
    for (const http2 of [{}, { maxSendHeaderBlockLength: 1_000_000 }]) {
      const origin = await originOver(context, protocol, { "*": { body: BODY, headers } }, http2);
      expect(await clientOf(origin, { policy: { network: { retries: 0 } } }).get()).toBe(result);
    }
  });

  test("a certificate from an unknown CA gets no request", async (context) => {
    const origin = await originOver(context, protocol, { "*": BODY });
    vi.restoreAllMocks();
    expect((await clientOf(origin).download("/a.mjs")).refusal.hint).toContain("NODE_EXTRA_CA_CERTS");
    expect(origin.requests).toEqual([]);
  });
});

describe("a handshake that never ends", () => {
  async function silentOrigin() {
    const sockets = [];
    const server = createServer((socket) => sockets.push(socket.on("error", () => undefined).resume()));
    await once(server.listen(0, "127.0.0.1"), "listening");
    onTestFinished(() => void server.close());
    return { url: `https://127.0.0.1:${server.address().port}`, sockets };
  }

  test("is one connection for all requests, and is given up", async () => {
    const origin = await silentOrigin();
    const client = clientOf(origin, { resolverTimeoutMs: 500, policy: { network: { retries: 0 } } });
    expect(await client.getAll(pathsUpTo(50))).toEqual(Array(50).fill("TIMEOUT"));
    await eventually(() => expect(origin.sockets.map(({ destroyed }) => destroyed)).toEqual([true]));
  });

  test("is held to the shorter timeout, and ends with the fetcher", async () => {
    const origin = await silentOrigin();
    const client = clientOf(origin, { loaderTimeoutMs: 300 });
    expect((await client.download("/a.mjs")).refusal.hint).toContain("--loaderTimeoutMs");
    await client.fetcher.close();
    await vi.waitFor(
      () => expect([origin.sockets.length, areClosed(origin.sockets)]).toEqual([1, true]),
      3000,
    );
  });
});

test("an origin that was down is reached when it is back", async (context) => {
  const origin = await startOrigin({ "*": BODY }, { tls: trustedTls(context), http2: {} });
  const client = clientOf(origin);
  expect(await client.get()).toBe(BODY);
  await origin.stop();
  expect(await client.get()).toBe("NETWORK");
  await origin.restart();
  expect([await client.get(), versionsOf(origin)]).toEqual([BODY, ["2.0"]]);
});
