// What only HTTP/2 can do to a request.
import { gzipSync } from "node:zlib";
import { describe, expect, onTestFinished, test, vi } from "vitest";
import { eventually } from "../helpers/process.mjs";
import {
  CODES,
  FALLBACK,
  framedOrigin,
  goAway,
  head,
  headAlone,
  lastPart,
  part,
  reset,
  streamLimit,
  trailers,
  whole,
} from "./frames.mjs";
import { areClosed, BODY, clientOf, originOver, pathsUpTo, versionsOf } from "./network.mjs";

const NO_RETRIES = { policy: { network: { retries: 0 } } };
const [START, REST] = [BODY.slice(0, 7), BODY.slice(7)];

describe("a part of a body is never taken for the whole", () => {
  const cuts = {
    ...Object.fromEntries(
      ["NO_ERROR", "CANCEL", "INTERNAL_ERROR"].map((name) => [
        `a reset with ${name}`,
        ({ id, send }) => send(reset(id, name)),
      ]),
    ),
    "a closed socket": ({ socket }) => socket.end(),
    "a TCP reset": ({ connection }, { tcp }) => tcp[connection - 1].resetAndDestroy(),
    "GOAWAY and a closed socket": ({ id, send, socket }) => send(goAway(id)) && socket.end(),
    "GOAWAY with INTERNAL_ERROR": ({ id, send }) => send(goAway(id, "INTERNAL_ERROR")),
  };

  test.for(Object.keys(cuts))(
    "after %s, with a length and without, at once and later",
    async (cut, context) => {
      for (const fields of [[], [["content-length", `${BODY.length}`]]]) {
        for (const when of [(act) => act(), (act) => setTimeout(act, 10)]) {
          const origin = await framedOrigin(context, (stream) => {
            if (stream.nth % 2 === 1) return stream.send(whole(stream.id, BODY));
            stream.send(head(stream.id, fields), part(stream.id, START));
            when(() => cuts[cut](stream, origin));
          });
          const [once, again] = [clientOf(origin, NO_RETRIES), clientOf(origin)];
          expect([await once.get(), await once.get()]).toEqual([BODY, "NETWORK"]);
          expect([await again.get(), await again.get(), origin.streams]).toEqual([BODY, BODY, 5]);
        }
      }
    },
  );

  const LENGTH = [["content-length", "99"]];

  test.for([
    ["its headers", (id) => [headAlone(id, LENGTH)]],
    ["some data", (id) => [head(id, LENGTH), lastPart(id, START)]],
    ["trailers", (id) => [head(id, LENGTH), part(id, START), trailers(id)]],
  ])("when it ends with %s, short of its length", async ([, framesFor], context) => {
    const origin = await framedOrigin(context, ({ id, send }) => send(...framesFor(id)));
    expect(await clientOf(origin).get()).toBe(FALLBACK);
  });

  test("nor joined to the body of the next try", async (context) => {
    const origin = await framedOrigin(context, ({ id, nth, connection, socket, send }) => {
      if (connection > 1) return send(whole(id, BODY));
      send(head(id), part(id, START));
      if (nth === 20) socket.end();
    });
    expect(await clientOf(origin).getAll(pathsUpTo(20))).toEqual(Array(20).fill(BODY));
    expect([origin.streams, origin.sockets.length]).toEqual([40, 2]);
  });
});

test.for([
  ["trailers", (id) => [head(id), part(id, START), part(id, REST), trailers(id)], BODY],
  ["early hints", (id) => [head(id, [["link", "</b.mjs>"]], "103"), whole(id, BODY)], BODY],
  ["an empty last frame", (id) => [head(id), part(id, BODY), lastPart(id, "")], BODY],
  ["a reset after its end", (id) => [whole(id, BODY), reset(id, "NO_ERROR")], BODY],
  ["no body", (id) => [headAlone(id)], ""],
  [
    "a repeated field",
    (id) => [head(id, Array(2).fill(["content-encoding", "gzip"])), lastPart(id, gzipSync(gzipSync(BODY)))],
    BODY,
  ],
])("a response with %s is whole", async ([, framesFor, body], context) => {
  const origin = await framedOrigin(context, ({ id, send }) => send(...framesFor(id)));
  expect(await clientOf(origin, NO_RETRIES).getAll(pathsUpTo(3))).toEqual([body, body, body]);
});

test("blanks around a field's value are no part of it", async (context) => {
  const fields = [
    ["cache-control", " no-cache\t"],
    // The last byte of "à" is a space in Latin-1.
    ["etag", "à "],
  ];
  const origin = await framedOrigin(context, ({ id, send }) => send(head(id, fields), lastPart(id, BODY)));
  const { headers } = (await clientOf(origin).download("/a.mjs")).entry;
  // docs/http.md states this limit.
  const [major, minor] = process.versions.node.split(".").map(Number);
  const areDropped = major === 22 ? minor < 17 : major < 24 || (major === 24 && minor < 2);
  expect([headers["cache-control"], headers.etag]).toEqual(
    areDropped ? [undefined, undefined] : ["no-cache", "\xc3\xa0"],
  );
});

test("a response is whole when the connection ends right after it", async (context) => {
  const origin = await framedOrigin(context, ({ id, socket }) =>
    socket.end(Buffer.concat([whole(id, BODY), goAway(id)])),
  );
  const client = clientOf(origin, NO_RETRIES);
  expect([await client.get(), await client.get(), origin.streams]).toEqual([BODY, BODY, 2]);
});

describe("GOAWAY", () => {
  test("lets the streams before it finish, and the rest go to a new connection at no cost", async (context) => {
    let finish;
    const origin = await framedOrigin(context, ({ id, nth, connection, send }) => {
      if (connection === 2) send(whole(id, BODY));
      else if (id <= 3) send(head(id), part(id, START));
      if (nth === 5) {
        send(goAway(3));
        finish = () => send(lastPart(1, REST), lastPart(3, REST));
      }
      if (nth === 8) finish();
    });
    expect(await clientOf(origin, NO_RETRIES).getAll(pathsUpTo(5))).toEqual(Array(5).fill(BODY));
    await eventually(() => expect(origin.sockets.map(({ destroyed }) => destroyed)).toEqual([true, false]));
    expect(origin.streams).toBe(8);
  });

  test.for([
    [100, [BODY]],
    [1, [BODY, FALLBACK]],
  ])("after every %i requests uses up no retry", async ([every, answers], context) => {
    const origin = await framedOrigin(context, ({ id, send }) => {
      if (id === 2 * every - 1) send(goAway(id));
      if (id < 2 * every) setTimeout(() => send(whole(id, BODY)), 5);
    });
    expect([...new Set(await clientOf(origin, NO_RETRIES).getAll(pathsUpTo(400)))]).toEqual(answers);
  });

  test("that overtakes a request costs it nothing", async (context) => {
    const origin = await framedOrigin(context, ({ id, send }) => send(whole(id, BODY), goAway(id)));
    const client = clientOf(origin, { policy: { network: { retries: 0, connections: 1 } } });
    expect(await client.getAll(pathsUpTo(3))).toEqual([BODY, BODY, BODY]);
  });

  test("sends the requests that wait for a stream to a new connection at once", async (context) => {
    let first;
    const origin = await framedOrigin(
      context,
      (stream) => {
        if (stream.nth === 1) stream.send(whole(stream.id, BODY));
        else if (stream.connection === 1) {
          first = stream;
          stream.send(goAway(stream.id));
        } else {
          stream.send(whole(stream.id, BODY));
          first.send(whole(first.id, BODY));
        }
      },
      streamLimit(1),
    );
    const client = clientOf(origin, { ...NO_RETRIES, resolverTimeoutMs: 5000 });
    expect([await client.get(), ...(await client.getAll(pathsUpTo(2)))]).toEqual([BODY, BODY, BODY]);
  });

  test("from Node's own server loses no request", async (context) => {
    let count = 0;
    const origin = await originOver(context, "HTTP/2", {
      "*": ({ url, stream }) => {
        if (++count % 150 === 0) stream.session.close();
        return url;
      },
    });
    const paths = pathsUpTo(400);
    expect(await clientOf(origin, NO_RETRIES).getAll(paths)).toEqual(paths);
    expect([versionsOf(origin), origin.sockets.length > 1]).toEqual([["2.0"], true]);
  });

  test("on an idle connection closes it", async (context) => {
    const origin = await framedOrigin(context, ({ id, send }) => send(whole(id, BODY)));
    const client = clientOf(origin, NO_RETRIES);
    await client.get();
    origin.sockets[0].write(goAway(1));
    await vi.waitFor(() => expect(areClosed(origin.sockets)).toBe(true), 3000);
    expect([await client.get(), origin.sockets.length]).toEqual([BODY, 2]);
  });
});

test("a refused stream is sent again five times, and uses up no retry", async (context) => {
  const origin = await framedOrigin(context, ({ id, nth, send }) =>
    send(nth > 5 ? whole(id, BODY) : reset(id, "REFUSED_STREAM")),
  );
  expect([await clientOf(origin, NO_RETRIES).get(), origin.sockets.length]).toEqual([BODY, 1]);
});

test.for([
  ["refuses every stream", ({ id, send }) => send(reset(id, "REFUSED_STREAM")), 6],
  ["sends every connection away", ({ send }) => send(goAway(0)), 6],
  ["asks for it on a stream", ({ id, send }) => send(reset(id, "HTTP_1_1_REQUIRED")), 1],
  ["asks for it in GOAWAY", ({ id, send }) => send(goAway(id, "HTTP_1_1_REQUIRED")), 1],
  ["reports a protocol error", ({ send }) => send(goAway(0, "PROTOCOL_ERROR")), 1],
  ["sends a frame out of place", ({ send }) => send(part(0, "x")), 1],
  [
    "sends a field that HTTP/2 forbids",
    ({ id, send }) => send(head(id, [["connection", "close"]]), lastPart(id, BODY)),
    1,
  ],
  ["answers in HTTP/1.1", ({ socket }) => socket.end("HTTP/1.1 400 Bad Request\r\n\r\n"), 1, Buffer.alloc(0)],
  ["hangs up before its SETTINGS", ({ socket }) => socket.end(), 1, Buffer.alloc(0)],
])("HTTP/1.1 takes over from an origin that %s", async ([, onStream, streams, greeting], context) => {
  const origin = await framedOrigin(context, onStream, greeting);
  const client = clientOf(origin, NO_RETRIES);
  expect([await client.get(), await client.get(), origin.streams]).toEqual([FALLBACK, FALLBACK, streams]);
  await vi.waitFor(() => expect(areClosed(origin.sockets.slice(0, 1))).toBe(true), 3000);
});

test("HTTP/2 is tried again a minute after it failed", async (context) => {
  const origin = await framedOrigin(context, ({ id, nth, send }) =>
    send(nth > 2 ? whole(id, BODY) : reset(id, "ENHANCE_YOUR_CALM")),
  );
  const now = performance.now.bind(performance);
  const clock = vi.spyOn(performance, "now");
  onTestFinished(() => clock.mockRestore());
  const client = clientOf(origin, NO_RETRIES);
  const outcomes = [];
  for (const seconds of [0, 30, 60, 90, 120]) {
    clock.mockImplementation(() => now() + seconds * 1000);
    outcomes.push([await client.get(), origin.streams]);
  }
  expect(outcomes).toEqual([
    [FALLBACK, 1],
    [FALLBACK, 1],
    [FALLBACK, 2],
    [FALLBACK, 2],
    [BODY, 3],
  ]);
});

test.for([
  ["closed", ({ socket }) => socket.end()],
  ["reset", ({ connection }, { tcp }) => tcp[connection - 1].resetAndDestroy()],
])(
  "an origin that has spoken HTTP/2 keeps it when a connection is %s before its SETTINGS",
  async ([, cut], context) => {
    const origin = await framedOrigin(context, (stream) => {
      if (stream.connection === 2) cut(stream, origin);
      else stream.send(whole(stream.id, BODY), goAway(stream.id));
    });
    const client = clientOf(origin, NO_RETRIES);
    const answers = [];
    for (const greeting of [origin.greeting, Buffer.alloc(0), origin.greeting]) {
      origin.greeting = greeting;
      answers.push(await client.get());
    }
    expect(answers).toEqual([BODY, "NETWORK", BODY]);
  },
);

test("a connection that has gone silent is replaced after one timeout", async (context) => {
  const origin = await framedOrigin(context, ({ id, nth, connection, send }) => {
    if (nth === 1 || connection > 1) send(whole(id, BODY));
  });
  const client = clientOf(origin, { resolverTimeoutMs: 2000 });
  expect([await client.get(), await client.get(), await client.get()]).toEqual([BODY, "TIMEOUT", BODY]);
  await vi.waitFor(
    () => expect(origin.sockets.map(({ destroyed }) => destroyed)).toEqual([true, false]),
    3000,
  );
});

test("a timeout leaves the connection's other streams alone", async (context) => {
  let finish;
  const origin = await framedOrigin(context, ({ id, send }) => {
    if (id > 1) return;
    send(head(id), part(id, START));
    finish = () => send(lastPart(id, REST));
  });
  const client = clientOf(origin, { ...NO_RETRIES, resolverTimeoutMs: 2000 });
  const slow = client.get("/slow.mjs");
  expect(await client.get("/silent.mjs")).toBe("TIMEOUT");
  await eventually(() => expect(origin.resets).toEqual([CODES.CANCEL]));
  finish();
  expect(await slow).toBe(BODY);
});

test("a server that allows no stream at all is a timeout", async (context) => {
  const origin = await framedOrigin(
    context,
    ({ id, send }) => send(reset(id, "REFUSED_STREAM")),
    streamLimit(0),
  );
  expect(await clientOf(origin, { resolverTimeoutMs: 500 }).get()).toBe("TIMEOUT");
});
