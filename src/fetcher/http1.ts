import type { Dispatcher } from "undici";
import Agent from "undici/lib/dispatcher/agent.js";
import type { Connector } from "./http.js";
import { authorizationOf, loginOf } from "./proxies.js";

/** Node's own limit of 16 KiB is less than some CDNs send in `Link` or in a security policy. */
const MOST_HEADER_BYTES = 512 * 1024;

/** Speaks HTTP/1.1. `via` is a proxy's URL, or a function that opens the sockets. */
export function createDispatcher(
  connections: number,
  connectTimeout: number,
  via?: string | Connector,
): Dispatcher {
  // Each exchange keeps its own deadlines, so undici's are off.
  const options = {
    connections,
    headersTimeout: 0,
    bodyTimeout: 0,
    connectTimeout,
    maxHeaderSize: MOST_HEADER_BYTES,
  };
  if (typeof via !== "string") return new Agent({ ...options, connect: via });
  // A tunnel needs parts that only the whole library has.
  const { Pool, ProxyAgent } = require("undici") as typeof import("undici");
  const proxy = new URL(via);
  return new ProxyAgent({
    ...options,
    // undici's own reading of the URL needs both parts, and leaves them escaped for SOCKS.
    ...loginOf(proxy),
    token: authorizationOf(proxy),
    uri: via,
    // Many proxies allow CONNECT to port 443 only.
    proxyTunnel: false,
    // Only a tunnel would be given the options otherwise.
    factory: (origin, given) => new Pool(origin, { ...given, ...options }),
  });
}
