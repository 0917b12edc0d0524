// How many connections and requests an origin gets.
import { once } from "node:events";
import { setTimeout as sleep } from "node:timers/promises";
import { expect, onTestFinished, test, vi } from "vitest";
import { Dialer } from "../../src/fetcher/dialer.ts";
import { redirect, startOrigin } from "../helpers/origin.mjs";
import { eventually } from "../helpers/process.mjs";
import {
  areClosed,
  BODY,
  clientOf,
  inBatchesOf,
  originOver,
  PROTOCOLS,
  pathsUpTo,
  versionOf,
  versionsOf,
} from "./network.mjs";

test("an idle HTTP/2 connection keeps no process alive", async (context) => {
  const origin = await originOver(context, "HTTP/2", { "*": BODY });
  const spies = [
    vi.spyOn(Dialer.prototype, "dial"),
    vi.spyOn(globalThis, "setInterval"),
    vi.spyOn(globalThis, "setTimeout"),
  ];
  onTestFinished(() => {
    for (const spy of spies) spy.mockRestore();
  });
  expect(await clientOf(origin).get()).toBe(BODY);
  const [[dialled], ...timers] = spies.map(({ mock }) => mock.results.map(({ value }) => value));
  const socket = await dialled;
  expect([socket.destroyed, socket._handle._parent.hasRef()]).toEqual([false, false]);
  expect(
    timers
      .flat()
      .filter((timer) => !timer._destroyed)
      .map((timer) => timer.hasRef()),
  ).toEqual([false, false]);
});

test.for([
  ["HTTP/2", undefined, 128, 1],
  ["HTTP/2", 3, 3, 1],
  ["HTTP/2", 200, 200, 1],
  ["HTTP/1.1", undefined, 16, 16],
  ["HTTP/1.1", 3, 3, 3],
  ["HTTP/1.1", 40, 40, 40],
  ["plain http", undefined, 16, 16],
  ["plain http", 40, 40, 40],
])(
  "over %s, network.connections %s means %i requests at once on %i connections",
  async ([protocol, connections, atOnce, sockets], context) => {
    const routes = { "*": inBatchesOf(atOnce) };
    const origin = await (protocol === "plain http"
      ? startOrigin(routes)
      : originOver(context, protocol, routes));
    const paths = pathsUpTo(2 * atOnce);
    expect(await clientOf(origin, { policy: { network: { connections } } }).getAll(paths)).toEqual(paths);
    expect([routes["*"].most, origin.sockets.length, versionsOf(origin)]).toEqual([
      atOnce,
      sockets,
      [versionOf(protocol)],
    ]);
  },
);

test.for(PROTOCOLS)(
  "one module takes one connection over %s, which closes with the fetcher",
  async (protocol, context) => {
    const origin = await originOver(context, protocol, { "*": BODY });
    const client = clientOf(origin);
    expect([await client.get(), origin.sockets.length]).toEqual([BODY, 1]);
    await client.fetcher.close();
    await vi.waitFor(() => expect(areClosed(origin.sockets)).toBe(true), 3000);
  },
);

test.for(PROTOCOLS)(
  "closing ends the requests that run or wait over %s, and sends no more",
  async (protocol, context) => {
    const origin = await originOver(
      context,
      protocol,
      { "*": () => undefined },
      { settings: { maxConcurrentStreams: 16 } },
    );
    const client = clientOf(origin);
    const results = client.getAll(pathsUpTo(40));
    await eventually(() => expect(origin.requests).toHaveLength(16));
    const opened = origin.sockets.length;
    await client.fetcher.close();
    expect(await results).toEqual(Array(40).fill("NETWORK"));
    expect([origin.requests.length, origin.sockets.length]).toEqual([16, opened]);
  },
);

test("a server that goes by the client's order of protocols speaks HTTP/2", async (context) => {
  const origin = await originOver(
    context,
    "HTTP/2",
    { "*": BODY },
    { ALPNCallback: ({ protocols }) => protocols[0] },
  );
  expect([await clientOf(origin).get(), versionsOf(origin)]).toEqual([BODY, ["2.0"]]);
});

test("network.http2: false keeps to HTTP/1.1", async (context) => {
  const origin = await originOver(context, "HTTP/2", { "*": BODY });
  const client = clientOf(origin, { policy: { network: { http2: false } } });
  expect([await client.get(), versionsOf(origin), origin.sockets.length]).toEqual([BODY, ["1.1"], 1]);
});

test.for([1, 2, 10])(
  "a server that allows %i streams loses no request and uses up no retry",
  async (most, context) => {
    const origin = await originOver(
      context,
      "HTTP/2",
      { "*": ({ url }) => url },
      { settings: { maxConcurrentStreams: most } },
    );
    const paths = pathsUpTo(300);
    expect(await clientOf(origin, { policy: { network: { retries: 0 } } }).getAll(paths)).toEqual(paths);
    expect([origin.requests.length, origin.sockets.length, versionsOf(origin)]).toEqual([300, 1, ["2.0"]]);
  },
);

// Each answer takes a sixth of the timeout, and the last request waits for eight of them.
const slowly = ({ url }) => sleep(250, url);
const SHORT = { resolverTimeoutMs: 1500, loaderTimeoutMs: 1500 };

test.for([
  ["HTTP/1.1", 16],
  ["HTTP/2", 2],
])("no timeout runs while a request waits for its turn over %s", async ([protocol, atOnce], context) => {
  const origin = await originOver(
    context,
    protocol,
    { "*": slowly },
    { settings: { maxConcurrentStreams: atOnce } },
  );
  const paths = pathsUpTo(8 * atOnce);
  expect(await clientOf(origin, SHORT).getAll(paths)).toEqual(paths);
});

test("an origin that redirects lead to has the same bound", async (context) => {
  const route = inBatchesOf(16);
  const target = await originOver(context, "HTTP/1.1", { "*": route });
  const origin = await originOver(context, "HTTP/2", { "*": ({ url }) => redirect(target.url + url) });
  const paths = pathsUpTo(64);
  expect([await clientOf([origin, target]).getAll(paths), route.most]).toEqual([paths, 16]);
});

test("a bundle of some megabytes fits the flow-control windows", async (context) => {
  const windows = [];
  const bundle = "x".repeat(8 * 1024 * 1024);
  const origin = await originOver(context, "HTTP/2", {
    "*": ({ stream: { session } }) => {
      windows.push(session.remoteSettings.initialWindowSize, session.state.remoteWindowSize);
      return bundle;
    },
  });
  expect((await clientOf(origin).get()) === bundle).toBe(true);
  expect(windows.map((bytes) => bytes > bundle.length)).toEqual([true, true]);
});

test("a slow answer costs the origin one ping, and keeps its connection", async (context) => {
  let pings = 0;
  const origin = await originOver(context, "HTTP/2", {
    "*": async ({ stream: { session } }) => {
      await once(
        session.on("ping", () => pings++),
        "ping",
      );
      return sleep(1200, BODY);
    },
  });
  expect([await clientOf(origin).get(), pings, versionsOf(origin)]).toEqual([BODY, 1, ["2.0"]]);
});

test("an idle HTTP/2 connection is closed, and a busy one is not", async (context) => {
  const held = [];
  const origin = await originOver(context, "HTTP/2", {
    "/held.mjs": () => new Promise((resolve) => held.push(resolve)),
    "*": BODY,
  });
  const timers = vi.spyOn(globalThis, "setTimeout");
  onTestFinished(() => timers.mockRestore());
  const client = clientOf(origin);
  const slow = client.get("/held.mjs");
  await eventually(() => expect(held).toHaveLength(1));
  const [onIdle] = timers.mock.calls.find(([, delay]) => delay === 10_000);
  onIdle();
  held[0](BODY);
  expect([await slow, await client.get(), origin.sockets.length]).toEqual([BODY, BODY, 1]);
  onIdle();
  await vi.waitFor(() => expect(areClosed(origin.sockets)).toBe(true), 3000);
  expect([await client.get(), origin.sockets.length]).toEqual([BODY, 2]);
});
