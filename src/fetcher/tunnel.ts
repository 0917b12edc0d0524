import type { Socket } from "node:net";
import type { buildConnector } from "undici";
import { systemCodeOf } from "../common/messages/problem.js";
import { authorizationOf, loginOf, TunnelRefused } from "./proxies.js";

/** The method is public, and undici's declarations leave it out. */
interface SocksAgent {
  createSocks5Connection(hostname: string, port: number): Promise<Socket>;
}

/**
 * A socket that a proxy joins to a host. undici's own agents keep theirs, and so hide what the
 * host offers. `onSocket` hears of the socket to the proxy before it connects.
 */
export async function openTunnel(
  proxy: URL,
  hostname: string,
  port: number,
  onSocket: (socket: Socket) => void,
): Promise<Socket> {
  // A tunnel needs parts that only the whole library has.
  const undici = require("undici") as typeof import("undici");
  const connector = undici.buildConnector({ timeout: 0 });
  const connect = (...given: Parameters<buildConnector.connector>): Socket => {
    const socket = connector(...given) as unknown as Socket;
    onSocket(socket);
    return socket;
  };
  if (proxy.protocol === "socks5:") {
    const agent = new undici.Socks5ProxyAgent(proxy, {
      ...loginOf(proxy),
      connect: (...given) => connect(...given).on("end", failAtEnd),
    }) as unknown as SocksAgent;
    return (await agent.createSocks5Connection(hostname, port)).off("end", failAtEnd);
  }

  const path = `${hostname}:${port}`;
  const client = new undici.Client(proxy.origin, { connect, headersTimeout: 0 });
  try {
    const headers = { host: path, "proxy-authorization": authorizationOf(proxy) };
    const { statusCode, socket } = await client.connect({ path, headers });
    socket.on("error", () => undefined);
    if (statusCode !== 200) throw new TunnelRefused(statusCode);
    return socket as Socket;
  } catch (error) {
    // A pool takes that code for a reason to connect again, without end.
    if (systemCodeOf(error) !== "UND_ERR_SOCKET") throw error;
    throw hungUp();
  } finally {
    void client.destroy();
  }
}

/** undici's SOCKS client hears only of errors, and would wait for its own timeout. */
function failAtEnd(this: Socket): void {
  this.destroy(hungUp());
}

function hungUp(): Error {
  return Object.assign(new Error("the proxy closed the connection"), { code: "ECONNRESET" });
}
