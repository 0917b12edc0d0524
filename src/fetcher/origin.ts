import type { TLSSocket } from "node:tls";
import { Slots } from "../common/async/slots.js";
import type { Log } from "../common/messages/log.js";
import { Timeout } from "./deadlines.js";
import { Dialer } from "./dialer.js";
import { type Carrier, type Connector, type Exchange, get, type HttpResponse } from "./http.js";
import type { Http2Connection } from "./http2.js";
import { loadMeanwhile, onUndici } from "./late.js";

export interface OriginOptions {
  /** Requests at once over HTTP/2, and over HTTP/1.1. */
  streams: number;
  sockets: number;
  offersHttp2: boolean;
  connectTimeoutMs: number;
  log: Log;
}

/** An origin that refuses one request's stream more often than this is asked over HTTP/1.1. */
const MOST_REFUSALS = 5;
/** A restart or an overload can look like a fault of HTTP/2, so it gets another try after this long. */
const FALLBACK_MS = 60_000;

/** The connections to one origin: a single one if it speaks HTTP/2, and otherwise a few of HTTP/1.1. */
export class Origin {
  readonly #origin: string;
  readonly #options: OriginOptions;
  readonly #dialer: Dialer;
  readonly #http2 = new Set<Http2Connection>();
  #http1: Carrier | undefined;
  /** Until then, HTTP/1.1 takes every request. */
  #http1Until = 0;
  #newestHttp2: Http2Connection | undefined;
  #connecting: Promise<Carrier> | undefined;
  #isClosed = false;

  constructor(origin: string, proxy: string | undefined, options: OriginOptions) {
    this.#origin = origin;
    this.#options = options;
    this.#dialer = new Dialer(origin, proxy, options.connectTimeoutMs);
    if (origin.startsWith("http:")) this.#settleOnHttp1(proxy);
    else loadMeanwhile();
  }

  async close(): Promise<void> {
    this.#isClosed = true;
    this.#dialer.hangUp(closed());
    for (const connection of this.#http2) connection.destroy();
    await this.#http1?.destroy();
  }

  /** One try. A request that HTTP/2 could not carry is sent again within it. */
  async get(exchange: Exchange): Promise<HttpResponse> {
    for (let refusals = 0; !this.#isClosed; ) {
      const carrier = this.#openCarrier() ?? (await exchange.deadlines.meet(this.#connect()));
      const queued = performance.now();
      try {
        const response = await carrier.slots.run(() => {
          exchange.deadlines.postpone(performance.now() - queued);
          return carrier.isOpen ? get(carrier, exchange) : undefined;
        });
        if (response) return response;
      } catch (error) {
        const { Http2Connection, NeedsHttp1, StreamRefused } = onUndici();
        // The connection may be dead, and nothing else would show that.
        if (error instanceof Timeout && carrier instanceof Http2Connection) carrier.retire();
        if (!(error instanceof StreamRefused || error instanceof NeedsHttp1)) throw error;
        if (error instanceof NeedsHttp1 || ++refusals > MOST_REFUSALS) this.#fallBack();
      }
    }
    throw closed();
  }

  #openCarrier(): Carrier | undefined {
    return this.#isOnHttp1() ? this.#http1 : [...this.#http2].find(({ isOpen }) => isOpen);
  }

  #isOnHttp1(): boolean {
    return performance.now() < this.#http1Until;
  }

  /** All requests wait for one handshake, which says what the origin speaks. */
  #connect(): Promise<Carrier> {
    const { offersHttp2, streams } = this.#options;
    this.#connecting ??= this.#dialer
      .dial(offersHttp2 ? ["h2", "http/1.1"] : ["http/1.1"])
      .then((socket) => {
        if (socket.alpnProtocol !== "h2") return this.#settleOnHttp1(this.#connector(socket));
        // A reset can overtake the SETTINGS, which is no reason to give up a protocol that has worked.
        const isProven = this.#newestHttp2?.works ?? false;
        const connection = new (onUndici().Http2Connection)(this.#origin, socket, streams, isProven);
        this.#newestHttp2 = connection;
        this.#http2.add(connection);
        socket.on("close", () => this.#http2.delete(connection));
        return connection;
      })
      .finally(() => {
        this.#connecting = undefined;
      });
    return this.#connecting;
  }

  #fallBack(): void {
    if (this.#isOnHttp1() || this.#isClosed) return;
    this.#options.log.write("debug", `HTTP/2 failed with ${this.#origin}. It gets HTTP/1.1 for a minute.`);
    for (const connection of this.#http2) connection.retire();
    this.#settleOnHttp1(this.#connector(), FALLBACK_MS);
  }

  #settleOnHttp1(via: string | Connector | undefined, forMs = Number.POSITIVE_INFINITY): Carrier {
    this.#http1Until = performance.now() + forMs;
    if (this.#http1) return this.#http1;
    const { sockets, connectTimeoutMs } = this.#options;
    const dispatcher = onUndici().createDispatcher(sockets, connectTimeoutMs, via);
    this.#http1 = {
      slots: new Slots(sockets),
      isOpen: true,
      dispatch: (options, handler) => dispatcher.dispatch(options, handler),
      destroy: () => dispatcher.destroy(),
    };
    return this.#http1;
  }

  /** Gives undici its sockets, starting with the one that is already open. */
  #connector(first?: TLSSocket): Connector {
    const unused = first ? [first] : [];
    // The requests that waited for it may all have timed out.
    setImmediate(() => unused.pop()?.destroy());
    return (_, done) =>
      Promise.resolve(unused.pop() ?? this.#dialer.dial(["http/1.1"])).then(
        (socket) => done(null, socket),
        (error) => done(error, null),
      );
  }
}

function closed(): Error {
  return new Error("the fetcher was closed");
}
