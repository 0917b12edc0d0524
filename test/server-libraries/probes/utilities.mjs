// Validation, logging, tokens, tracing and state.
import { once } from "node:events";
import { PassThrough } from "node:stream";
import { setImmediate } from "node:timers/promises";
import { failureOf, load, WHEN } from "./tools.mjs";

/** The entries that `work` has written to a stream as lines of JSON. A stack is cut to its first line. */
async function logOf(work) {
  const stream = new PassThrough();
  await work(stream);
  const lines = (await stream.end().toArray()).join("").trim().split("\n");
  return lines.map((line) =>
    JSON.parse(line, (key, value) => (key === "stack" ? value.split("\n")[0] : value)),
  );
}

export const PROBES = {
  async graphql() {
    const { buildSchema, graphql } = await import("graphql");
    const schema = buildSchema(
      "type Order { id: ID!, tags: [String!]! } type Query { order(id: ID!): Order, fail: Int }",
    );
    const rootValue = {
      order: async ({ id }) => ({ id, tags: new Set(["a"]) }),
      fail: () => Promise.reject(new RangeError("no")),
    };
    const ask = (source) => graphql({ schema, rootValue, source, variableValues: { id: 7 } });
    return {
      answered: await ask("query ($id: ID!) { order(id: $id) { id tags } fail }"),
      invalid: await ask("{ orders }"),
    };
  },

  async winston() {
    const { createLogger, format, transports } = await load("winston");
    const entries = await logOf(async (stream) => {
      const logger = createLogger({
        format: format.combine(format.errors({ stack: true }), format.splat(), format.json()),
        transports: [new transports.Stream({ stream })],
      });
      logger.child({ shop: 1 }).info("sold %d", 2, { at: WHEN });
      logger.error(new RangeError("no"));
      logger.debug("hidden");
      await once(logger.end(), "finish");
    });
    return { entries };
  },

  async pino() {
    const pino = await load("pino");
    const entries = await logOf((stream) => {
      const logger = pino({ base: null, timestamp: false, redact: ["user.password"] }, stream);
      logger.child({ shop: 1 }).info({ at: WHEN, user: { password: "p" } }, "sold %d", 2);
      logger.error(new RangeError("no", { cause: new Error("why") }));
    });
    return { entries };
  },

  async jsonwebtoken() {
    const jwt = await load("jsonwebtoken");
    const token = jwt.sign({ sub: "7", iat: 1000 }, "key", { expiresIn: "1h" });
    return {
      token,
      claims: jwt.verify(token, "key", { clockTimestamp: 2000 }),
      expired: await failureOf(() => jwt.verify(token, "key")),
      forged: await failureOf(() => jwt.verify(token, "other")),
    };
  },

  async zod() {
    const { z } = await import("zod");
    const order = z.object({ email: z.email(), at: z.coerce.date(), tags: z.array(z.string()).default([]) });
    return {
      good: order.parse({ email: "a@b.example", at: WHEN.toISOString() }),
      bad: order.safeParse({ email: "x", at: "never", tags: [new Date(0)] }).error.issues,
      thrown: await failureOf(() => z.string().parse(new RangeError("no"))),
    };
  },

  async joi() {
    const Joi = await load("joi");
    const order = Joi.object({
      sku: Joi.string().pattern(/^[a-z]+$/),
      at: Joi.date().min(new Date(0)).default(WHEN),
      days: Joi.array().items(Joi.date()).unique(),
    });
    const { error } = order.validate(
      { sku: "1", at: -1, days: [WHEN, new Date(WHEN)] },
      { abortEarly: false },
    );
    return { good: order.validate({ sku: "a", days: [5] }), bad: error.details, described: order.describe() };
  },

  async bluebird() {
    const Bluebird = await load("bluebird");
    return { doubled: await Bluebird.map([1, Bluebird.resolve(2)], (n) => n * 2, { concurrency: 1 }) };
  },

  async "reflect-metadata"() {
    await import("reflect-metadata");
    class Base {}
    Reflect.defineMetadata("role", "admin", Base);
    return { inherited: Reflect.getMetadata("role", class extends Base {}) };
  },

  async opentelemetry() {
    const { trace } = await import("@opentelemetry/api");
    const { InMemorySpanExporter, NodeTracerProvider, SimpleSpanProcessor } = await import(
      "@opentelemetry/sdk-trace-node"
    );
    const exporter = new InMemorySpanExporter();
    const provider = new NodeTracerProvider({ spanProcessors: [new SimpleSpanProcessor(exporter)] });
    provider.register();
    const tracer = trace.getTracer("shop");
    await tracer.startActiveSpan("order", async (outer) => {
      await setImmediate();
      const inner = tracer.startSpan("pay", { startTime: WHEN });
      inner.recordException(new RangeError("no"));
      inner.end();
      outer.end();
    });
    await provider.forceFlush();
    const [inner, outer] = exporter.getFinishedSpans();
    return {
      names: [inner.name, outer.name],
      isNested: inner.parentSpanContext.spanId === outer.spanContext().spanId,
      start: inner.startTime,
      exception: inner.events[0].attributes["exception.type"],
    };
  },

  async rxjs() {
    const { EMPTY, firstValueFrom, from, mergeMap, toArray } = await import("rxjs");
    return {
      doubled: await firstValueFrom(
        from([1, 2]).pipe(
          mergeMap(async (n) => n * 2),
          toArray(),
        ),
      ),
      empty: await failureOf(() => firstValueFrom(EMPTY)),
    };
  },

  // Version 1.9 has ES5 subclasses of Array.
  async "redux-toolkit"() {
    const { configureStore, createSlice } = await load("@reduxjs/toolkit");
    const { reducer, actions } = createSlice({
      name: "cart",
      initialState: [],
      reducers: { add: (cart, { payload }) => void cart.push(payload) },
    });
    const seen = [];
    const spy = () => (next) => (action) => seen.push(action.type) && next(action);
    const store = configureStore({ reducer, middleware: (usual) => usual().prepend(spy).concat(spy) });
    store.dispatch(actions.add("a"));
    return { state: store.getState(), seen };
  },
};
