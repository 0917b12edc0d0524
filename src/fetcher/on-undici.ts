// All that rests on undici. It loads while the first handshake is under way, which saves a cold start 15 ms.

export { freshnessAlong } from "./freshness.js";
export { createDispatcher } from "./http1.js";
export { Http2Connection } from "./http2.js";
export { NeedsHttp1, StreamRefused } from "./http2-stream.js";
