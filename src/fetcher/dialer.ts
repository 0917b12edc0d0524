import { isIP, type Socket } from "node:net";
import { connect, type TLSSocket } from "node:tls";
import { Timeout } from "./deadlines.js";
import { openTunnel } from "./tunnel.js";

const KEEP_ALIVE_MS = 60_000;

/** Opens TLS connections to one origin, directly or through a proxy. */
export class Dialer {
  readonly #origin: URL;
  readonly #proxy: string | undefined;
  readonly #timeoutMs: number;
  readonly #underWay = new Set<(error: Error) => void>();
  /** Makes the next handshake shorter. */
  #ticket: Buffer | undefined;

  constructor(origin: string, proxy: string | undefined, timeoutMs: number) {
    this.#origin = new URL(origin);
    this.#proxy = proxy;
    this.#timeoutMs = timeoutMs;
  }

  /** `protocols` are offered with the best one first, since some servers go by the client's order. */
  async dial(protocols: string[]): Promise<TLSSocket> {
    const sockets: Socket[] = [];
    let giveUp: (error: Error) => void = () => {};
    const givenUp = new Promise<never>((_, reject) => {
      giveUp = reject;
    });
    const timer = setTimeout(() => giveUp(new Timeout("headers")), this.#timeoutMs);
    this.#underWay.add(giveUp);
    try {
      return await Promise.race([this.#handshake(protocols, (socket) => sockets.push(socket)), givenUp]);
    } catch (error) {
      for (const socket of sockets) socket.destroy(error as Error);
      throw error;
    } finally {
      clearTimeout(timer);
      this.#underWay.delete(giveUp);
    }
  }

  /** Gives up the connections that are not open yet. */
  hangUp(error: Error): void {
    for (const giveUp of this.#underWay) giveUp(error);
  }

  async #handshake(protocols: string[], onSocket: (socket: Socket) => void): Promise<TLSSocket> {
    const { hostname } = this.#origin;
    const host = hostname.replace(/^\[|\]$/g, "");
    const port = Number(this.#origin.port || 443);
    const socket = connect({
      host,
      port,
      servername: isIP(host) ? undefined : host,
      ALPNProtocols: protocols,
      session: this.#ticket,
      socket: this.#proxy ? await openTunnel(new URL(this.#proxy), hostname, port, onSocket) : undefined,
    });
    onSocket(socket);
    socket.setNoDelay(true).setKeepAlive(true, KEEP_ALIVE_MS);
    socket.on("session", (ticket) => {
      this.#ticket = ticket;
    });
    return new Promise((resolve, reject) => {
      socket.once("secureConnect", () => resolve(socket)).on("error", reject);
    });
  }
}
