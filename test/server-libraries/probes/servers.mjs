// Web frameworks, HTTP clients and sockets. Each talks to a server of its own on loopback.
import { once } from "node:events";
import { createServer } from "node:http";
import { gzipSync } from "node:zlib";
import { LOOPBACK, listening, load, WHEN } from "./tools.mjs";

/** The status and body for a good request, a malformed one, one whose handler throws, and one with no route. */
async function visit(port) {
  const ask = async (path, body) => {
    const headers = { "content-type": "application/json" };
    const response = await fetch(
      `http://${LOOPBACK}:${port}${path}`,
      body && { method: "POST", headers, body },
    );
    return [response.status, await response.text()];
  };
  return {
    order: await ask("/orders/7?tag=a&tag=b", '{"count":2}'),
    malformed: await ask("/orders/7", "{"),
    thrown: await ask("/fail"),
    missing: await ask("/nowhere"),
  };
}

const orderOf = ({ id }, { tag }, { count }) => ({ id, tag, count, at: WHEN });

function fail() {
  throw new RangeError("out of stock");
}

/** Redirects `/old`, fails at `/fail`, and otherwise echoes the request, compressed. */
function echoServer() {
  return createServer(async (request, response) => {
    const { method, url } = request;
    const body = (await request.toArray()).join("");
    if (url === "/old") response.writeHead(302, { location: "/new" }).end();
    else if (url === "/fail") response.writeHead(418).end("no");
    else
      response
        .writeHead(200, { "content-type": "application/json", "content-encoding": "gzip" })
        .end(gzipSync(JSON.stringify({ method, url, body })));
  });
}

export const PROBES = {
  async express() {
    const express = await load("express");
    const app = express()
      .use(express.json())
      .post("/orders/:id", ({ params, query, body }, response) => response.json(orderOf(params, query, body)))
      .get("/fail", fail)
      .use((error, _request, response, _next) => response.status(error.status ?? 500).send(error.name));
    return listening(createServer(app), visit);
  },

  async fastify() {
    const app = (await load("fastify"))();
    const schema = {
      body: { type: "object", required: ["count"], properties: { count: { type: "integer" } } },
    };
    app.post("/orders/:id", { schema }, async ({ params, query, body }) => orderOf(params, query, body));
    app.get("/fail", fail);
    await app.ready();
    const invalid = await app.inject({ method: "POST", url: "/orders/7", body: { count: "many" } });
    return { ...(await listening(app.server, visit)), invalid: invalid.json() };
  },

  async koa() {
    const app = new (await load("koa"))();
    app.silent = true;
    app.use(async (context) => {
      if (context.path === "/fail") fail();
      const [, id] = /^\/orders\/(\d+)$/.exec(context.path) ?? context.throw(404);
      const text = (await context.req.toArray()).join("");
      context.assert(text.endsWith("}"), 400, "not JSON");
      context.body = orderOf({ id }, context.query, JSON.parse(text));
    });
    return listening(createServer(app.callback()), visit);
  },

  async hapi() {
    const server = (await load("@hapi/hapi")).server({ host: LOOPBACK, port: 0, debug: false });
    const handler = ({ params, query, payload }) => orderOf(params, query, payload);
    server.route([
      { method: "POST", path: "/orders/{id}", handler },
      { method: "GET", path: "/fail", handler: fail },
    ]);
    await server.start();
    return visit(server.info.port).finally(() => server.stop());
  },

  async nestjs() {
    const { Body, Controller, Get, Module, Param, Post, Query } = await import("@nestjs/common");
    const { NestFactory } = await import("@nestjs/core");
    class Orders {
      place(params, query, body) {
        return orderOf(params, query, body);
      }
      fail() {
        fail();
      }
    }
    class Shop {}
    // Decorators are applied by calls, since Node has no syntax for them.
    const { prototype } = Orders;
    for (const [index, source] of [Param, Query, Body].entries()) source()(prototype, "place", index);
    for (const [name, route] of Object.entries({ place: Post("orders/:id"), fail: Get("fail") }))
      route(prototype, name, Object.getOwnPropertyDescriptor(prototype, name));
    Controller()(Orders);
    Module({ controllers: [Orders] })(Shop);
    const app = await (await NestFactory.create(Shop, { logger: false, abortOnError: false })).init();
    return listening(app.getHttpServer(), visit);
  },

  async axios() {
    const axios = await load("axios");
    return listening(echoServer(), async (port) => {
      const client = axios.create({ baseURL: `http://${LOOPBACK}:${port}`, proxy: false });
      return {
        posted: (await client.post("/a", { at: WHEN }, { params: { tag: ["a", "b"], at: WHEN } })).data,
        redirected: (await client.get("/old")).data,
        failed: await client
          .get("/fail")
          .catch((error) => [String(error), error.status, error instanceof Error]),
      };
    });
  },

  async got() {
    const got = await load("got");
    return listening(echoServer(), async (port) => {
      const client = got.extend({ prefixUrl: `http://${LOOPBACK}:${port}`, retry: { limit: 0 } });
      return {
        posted: await client.post("a", { json: { at: WHEN }, searchParams: { tag: "a" } }).json(),
        redirected: await client("old").json(),
        failed: await client("fail").catch((error) => [error.name, error.response.statusCode]),
      };
    });
  },

  async ws() {
    const { WebSocket, WebSocketServer } = await import("ws");
    const server = createServer();
    new WebSocketServer({ server, perMessageDeflate: { threshold: 0 } }).on("connection", (socket) =>
      socket.on("message", (data, binary) => socket.send(data.reverse(), { binary })),
    );
    return listening(server, async (port) => {
      const socket = new WebSocket(`ws://${LOOPBACK}:${port}`);
      await once(socket, "open");
      const echoed = [];
      for (const message of ["abc", Uint8Array.of(1, 2)]) {
        socket.send(message);
        const [data, isBinary] = await once(socket, "message");
        echoed.push(isBinary ? [...data] : String(data));
      }
      socket.close(4000, "done");
      return { echoed, closed: (await once(socket, "close")).map(String) };
    });
  },

  async "socket.io"() {
    const [{ Server }, { io }] = [await import("socket.io"), await import("socket.io-client")];
    const server = createServer();
    new Server(server).on("connection", (socket) =>
      socket.on("order", (order, reply) => reply({ ...order, bytes: order.bytes.reverse() })),
    );
    return listening(server, async (port) => {
      const replies = {};
      for (const transport of ["polling", "websocket"]) {
        const socket = io(`http://${LOOPBACK}:${port}`, { transports: [transport], forceNew: true });
        replies[transport] = await socket
          .timeout(60_000)
          .emitWithAck("order", { at: WHEN, bytes: Buffer.of(1, 2) });
        socket.close();
      }
      return replies;
    });
  },
};
