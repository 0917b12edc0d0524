import type { Socket } from "node:net";
import type { buildConnector } from "undici";
import { systemCodeOf } from "../common/messages/problem.js";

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
  const connect: buildConnector.connector = (options, done) =>
    onSocket(connector(options, done) as unknown as Socket);
  if (proxy.protocol === "socks5:") {
    const agent = new undici.Socks5ProxyAgent(proxy, { connect }) as unknown as SocksAgent;
    return agent.createSocks5Connection(hostname, port);
  }

  const path = `${hostname}:${port}`;
  const client = new undici.Client(proxy.origin, { connect, headersTimeout: 0 });
  try {
    const headers = { host: path, "proxy-authorization": authorizationOf(proxy) };
    const { statusCode, socket } = await client.connect({ path, headers });
    socket.on("error", () => undefined);
    if (statusCode !== 200) throw new Error(`the proxy answered CONNECT with status ${statusCode}`);
    return socket as Socket;
  } catch (error) {
    // A pool takes that code for a reason to connect again, without end.
    if (systemCodeOf(error) !== "UND_ERR_SOCKET") throw error;
    throw Object.assign(new Error("the proxy closed the connection"), { code: "ECONNRESET" });
  } finally {
    void client.destroy();
  }
}

function authorizationOf({ username, password }: URL): string | undefined {
  if (!username || !password) return undefined;
  return `Basic ${Buffer.from(decodeURIComponent(`${username}:${password}`)).toString("base64")}`;
}
