// Database clients and mappers. A client talks to a few lines of server on loopback, and a mapper needs none.
import { createServer } from "node:net";
import { failureOf, LOOPBACK, listening, load, WHEN } from "./tools.mjs";

const ID = "65e07240aaaaaaaaaaaaaaaa";

function postgresMessage(type, ...parts) {
  const body = Buffer.concat(parts.map((part) => Buffer.from(part)));
  return Buffer.concat([Buffer.from(type), int32(body.length + 4), body]);
}

function int32(value) {
  const bytes = Buffer.alloc(4);
  bytes.writeInt32BE(value);
  return bytes;
}

/** Lets anyone in, and answers each simple query with one row of `columns`, or with an error if it names "missing". */
function postgresServer(columns) {
  const count = [0, columns.length];
  const ready = postgresMessage("Z", "I");
  const fields = columns.flatMap(([name, type]) => [
    `${name}\0`,
    Buffer.alloc(6),
    int32(type),
    Buffer.alloc(8),
  ]);
  const row = [
    postgresMessage("T", count, ...fields),
    postgresMessage("D", count, ...columns.flatMap(([, , text]) => [int32(text.length), text])),
    postgresMessage("C", "SELECT 1\0"),
  ];
  const error = [postgresMessage("E", "SERROR\0C42P01\0Mno such table\0\0")];
  return createServer((socket) =>
    socket.on("data", (request) => {
      const type = request.toString("latin1", 0, 1);
      if (type === "\0") socket.write(Buffer.concat([postgresMessage("R", int32(0)), ready]));
      if (type === "Q") socket.write(Buffer.concat([...(request.includes("missing") ? error : row), ready]));
    }),
  );
}

const COLUMNS = [
  ["id", 23, "7"],
  ["at", 1184, "2024-02-29 12:00:00+00"],
  ["tags", 1009, "{a,b}"],
  ["bytes", 17, "\\x0102"],
  ["extra", 3802, '{"a":1}'],
];
const postgresAt = (port) => ({ host: LOOPBACK, port, user: "u", password: "p", database: "d", ssl: false });

/** Knows `SET` and `GET`, refuses `INCR`, and agrees to all else. */
function redisServer() {
  const values = new Map();
  const bulk = (text) => `$${text.length}\r\n${text}\r\n`;
  return createServer((socket) =>
    socket.on("data", (requests) => {
      for (const request of String(requests)
        .split(/\*\d+\r\n/)
        .slice(1)) {
        const [command, key, value] = request.split("\r\n").filter((_, index) => index % 2 === 1);
        if (command === "set") values.set(key, value);
        if (command === "get") socket.write(bulk(values.get(key)));
        else socket.write(command === "incr" ? "-ERR not an integer\r\n" : "+OK\r\n");
      }
    }),
  );
}

export const PROBES = {
  async mongoose() {
    const mongoose = await load("mongoose");
    const { Schema } = mongoose;
    const line = new Schema(
      { sku: { type: String, required: true }, count: { type: Number, min: 1 } },
      { _id: false },
    );
    const schema = new Schema(
      {
        email: { type: String, lowercase: true, trim: true, match: /@/ },
        state: { type: String, enum: ["new", "paid"], default: "new" },
        at: { type: Date, min: new Date(0) },
        days: [Date],
        tags: [String],
        lines: [line],
        gift: line,
        prices: { type: Map, of: Number },
        bytes: Buffer,
        total: Schema.Types.Decimal128,
        extra: Schema.Types.Mixed,
      },
      { autoCreate: false, autoIndex: false },
    );
    schema.virtual("size").get(function () {
      return this.lines.length;
    });
    schema.pre("validate", function () {
      this.tags.addToSet("checked");
    });
    const Order = mongoose.model("Order", schema);
    const given = {
      _id: ID,
      email: " A@B.example ",
      at: WHEN.toISOString(),
      days: [0, WHEN],
      tags: [1],
      lines: [{ sku: "a", count: "2" }],
      gift: { sku: "g" },
      prices: { a: "1.5" },
      bytes: "ab",
      total: "3.10",
      extra: { at: WHEN, pattern: /a/i },
    };
    const order = new Order(given);
    await order.validate();

    const stored = Order.hydrate(order.toObject({ flattenMaps: true }));
    stored.at = new Date(WHEN);
    stored.days.addToSet(new Date(WHEN), new Date(5));
    stored.lines.push({ sku: "b", count: 1 });
    stored.gift.count = "3";
    stored.prices.set("b", "2");
    stored.bytes.writeUInt8(0x7a, 0);

    const bad = { email: "x", state: "lost", at: "never", lines: [{ count: 0 }], prices: { a: "free" } };
    const { errors } = await new Order(bad).validate().catch((error) => error);
    const { BSON } = mongoose.mongo;
    const query = Order.find({ at: { $gte: "2024-01-01" }, email: /^a/, "lines.count": { $in: ["1"] } });
    return {
      cast: order.toJSON({ virtuals: true }),
      kinds: [
        order.at instanceof Date,
        order.prices instanceof Map,
        order.toObject().extra.pattern instanceof RegExp,
      ],
      modified: stored.directModifiedPaths().sort(),
      changes: stored.$getChanges(),
      copy: stored.$clone().toJSON(),
      errors: Object.fromEntries(
        Object.entries(errors).map(([path, { name, kind }]) => [path, `${name} ${kind}`]),
      ),
      filter: BSON.EJSON.serialize(query.cast(Order)),
      bson: BSON.serialize(order.toBSON()).toString("base64"),
    };
  },

  async pg() {
    const { Pool } = await load("pg");
    return listening(postgresServer(COLUMNS), async (port) => {
      const pool = new Pool(postgresAt(port));
      const { rows } = await pool.query("select * from orders");
      const failed = await failureOf(() => pool.query("select * from missing"));
      await pool.end();
      return { rows, isDate: rows[0].at instanceof Date, failed };
    });
  },

  async mysql2() {
    const mysql = await load("mysql2");
    const column = (name, columnType) => ({
      ...{ catalog: "def", schema: "d", table: "t", orgTable: "t", name, orgName: name },
      ...{ characterSet: 33, columnLength: 20, columnType, flags: 0, decimals: 0 },
    });
    const { LONG, DATETIME, VAR_STRING } = mysql.Types;
    const server = createServer((stream) => {
      const peer = mysql.createConnection({ stream, isServer: true });
      peer.on("error", () => stream.destroy());
      peer.serverHandshake({
        ...{ protocolVersion: 10, serverVersion: "8.0.0", connectionId: 1 },
        ...{ statusFlags: 2, characterSet: 8, capabilityFlags: 0xf7df },
        authCallback(_, admit) {
          admit();
          // Each command counts its packets anew, which mysql2's server leaves to its user.
          peer.sequenceId = 0;
        },
      });
      peer.on("query", (sql) => {
        peer.writeColumns([column("id", LONG), column("at", DATETIME), column("sql", VAR_STRING)]);
        peer.writeTextRow(["7", "2024-02-29 12:00:00", sql]);
        peer.writeEof();
      });
    });
    return listening(server, async (port) => {
      const client = mysql.createConnection({ host: LOOPBACK, port, user: "u", timezone: "Z" }).promise();
      const [rows] = await client.query("select ?, ?, ?", [WHEN, "it's", Buffer.of(1)]);
      client.destroy();
      return { rows };
    });
  },

  async ioredis() {
    const { Redis } = await import("ioredis");
    return listening(redisServer(), async (port) => {
      const redis = new Redis({
        host: LOOPBACK,
        port,
        protocol: 2,
        enableReadyCheck: false,
        keyPrefix: "shop:",
      });
      const piped = await redis.pipeline().set("a", "one").get("a").getBuffer("a").exec();
      const failed = await failureOf(() => redis.incr("a"));
      redis.disconnect();
      return { piped, failed };
    });
  },

  async knex() {
    const knex = await load("knex");
    return listening(postgresServer(COLUMNS), async (port) => {
      const db = knex({ client: "pg", version: "16.0", connection: postgresAt(port) });
      const rows = await db.transaction((inside) => inside("orders").select());
      const failed = await failureOf(() => db("missing").select());
      const query = db("orders")
        .join("lines", "orders.id", "lines.order")
        .where("at", ">", WHEN)
        .whereIn("id", [1, 2]);
      const table = db.schema.createTable(
        "orders",
        (columns) => columns.increments() && columns.timestamps(),
      );
      const sql = [query.clone().toSQL().toNative(), table.toString()];
      await db.destroy();
      return { rows, failed, sql };
    });
  },

  async sequelize() {
    const { DataTypes, Op, Sequelize } = await import("sequelize");
    return listening(postgresServer(COLUMNS), async (port) => {
      const sql = [];
      const logging = (line) => sql.push(line);
      const db = new Sequelize({
        ...postgresAt(port),
        username: "u",
        dialect: "postgres",
        databaseVersion: "16.0.0",
        logging,
      });
      const fields = { at: DataTypes.DATE, tags: DataTypes.ARRAY(DataTypes.TEXT), extra: DataTypes.JSONB };
      const email = { type: DataTypes.STRING, validate: { isEmail: true } };
      const Order = db.define("order", { ...fields, email }, { timestamps: false });
      const [order] = await Order.findAll({ where: { at: { [Op.gte]: WHEN } } });
      order.set({ at: new Date(WHEN), tags: ["c"], email: "x" });
      const invalid = await failureOf(() => order.validate());
      await db.close();
      return { order, changed: order.changed(), invalid, sql };
    });
  },

  async typeorm() {
    const { DataSource, EntitySchema } = await import("typeorm");
    const columns = { id: { type: "int", primary: true }, at: { type: "timestamptz" } };
    const source = new DataSource({
      type: "postgres",
      entities: [new EntitySchema({ name: "order", columns })],
    });
    await source.buildMetadatas();
    const query = source.getRepository("order").createQueryBuilder("o").where("o.at > :at", { at: WHEN });
    return { sql: query.getQueryAndParameters() };
  },
};
