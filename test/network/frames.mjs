// An origin that writes HTTP/2 frames itself, since Node's server cannot end a stream in every way.

import { once } from "node:events";
import { createServer as createHttp1Server } from "node:http";
import { createServer } from "node:tls";
import { onTestFinished } from "vitest";
import { trustedTls } from "./network.mjs";

const [DATA, HEADERS, RST_STREAM, SETTINGS, GOAWAY] = [0, 1, 3, 4, 7];
const [END_STREAM, ACK, END_HEADERS] = [1, 1, 4];
const PREFACE_BYTES = 24;

export const CODES = {
  NO_ERROR: 0,
  PROTOCOL_ERROR: 1,
  INTERNAL_ERROR: 2,
  REFUSED_STREAM: 7,
  CANCEL: 8,
  ENHANCE_YOUR_CALM: 11,
  HTTP_1_1_REQUIRED: 13,
};

/** What the origin answers over HTTP/1.1. */
export const FALLBACK = "over HTTP/1.1";

const words = (...numbers) => Buffer.from(Uint32Array.from(numbers).buffer).swap32();
const frame = (type, flags, id, payload = Buffer.alloc(0)) =>
  Buffer.concat([words((payload.length << 8) | type), Buffer.of(flags), words(id), payload]);
/** RFC 7541, 6.2.2, for names and values below 127 bytes. */
const literal = (field) => [
  Buffer.of(0),
  ...field.flatMap((text) => [Buffer.of(Buffer.byteLength(text)), Buffer.from(text)]),
];
const fields = (id, flags, list) =>
  frame(HEADERS, END_HEADERS | flags, id, Buffer.concat(list.flatMap(literal)));

export const head = (id, list = [], status = "200") => fields(id, 0, [[":status", status], ...list]);
export const headAlone = (id, list = []) => fields(id, END_STREAM, [[":status", "200"], ...list]);
export const trailers = (id) => fields(id, END_STREAM, [["server-timing", "db"]]);
export const part = (id, text) => frame(DATA, 0, id, Buffer.from(text));
export const lastPart = (id, text) => frame(DATA, END_STREAM, id, Buffer.from(text));
export const whole = (id, text) => Buffer.concat([head(id), lastPart(id, text)]);
export const reset = (id, name) => frame(RST_STREAM, 0, id, words(CODES[name]));
export const goAway = (lastId, name = "NO_ERROR") => frame(GOAWAY, 0, 0, words(lastId, CODES[name]));
export const streamLimit = (most) => frame(SETTINGS, 0, 0, Buffer.concat([Buffer.of(0, 3), words(most)]));

/**
 * Calls `onStream` for each request, with its stream's `id`, its place among all requests (`nth`),
 * the place of its `connection`, and `send`, which writes frames at once. Each new connection gets
 * the origin's `greeting`.
 */
export async function framedOrigin(context, onStream, greeting = frame(SETTINGS, 0, 0)) {
  const origin = { streams: 0, sockets: [], resets: [], greeting };
  const http1 = createHttp1Server((_, response) => response.end(FALLBACK));
  const server = createServer({ ...trustedTls(context), ALPNProtocols: ["h2", "http/1.1"] }, (socket) => {
    const connection = origin.sockets.push(socket.on("error", () => undefined));
    if (socket.alpnProtocol !== "h2") return void http1.emit("connection", socket);
    const send = (...frames) => socket.writable && socket.write(Buffer.concat(frames));
    const { greeting } = origin;
    send(greeting);
    let received = Buffer.alloc(0);
    let at = PREFACE_BYTES;
    socket.on("data", (chunk) => {
      received = Buffer.concat([received, chunk]);
      while (at + 9 <= received.length && at + 9 + received.readUIntBE(at, 3) <= received.length) {
        const [type, flags, id] = [received[at + 3], received[at + 4], received.readUInt32BE(at + 5)];
        if (type === SETTINGS && flags !== ACK && greeting.length > 0) send(frame(SETTINGS, ACK, 0));
        if (type === RST_STREAM) origin.resets.push(received.readUInt32BE(at + 9));
        if (type === HEADERS) onStream({ id, nth: ++origin.streams, connection, socket, send });
        at += 9 + received.readUIntBE(at, 3);
      }
    });
  });
  const tcp = [];
  server.on("connection", (socket) => tcp.push(socket));
  await once(server.listen(0, "127.0.0.1"), "listening");
  onTestFinished(() => {
    server.close();
    for (const socket of origin.sockets) socket.destroy();
  });
  return Object.assign(origin, { tcp, url: `https://127.0.0.1:${server.address().port}` });
}
