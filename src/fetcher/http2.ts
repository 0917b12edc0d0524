import http2, { type ClientHttp2Session, type ClientHttp2Stream } from "node:http2";
import type { TLSSocket } from "node:tls";
import type { Dispatcher } from "undici";
import symbols from "undici/lib/core/symbols.js";
import Client from "undici/lib/dispatcher/client.js";
import { Slots } from "../common/async/slots.js";
import type { Carrier } from "./http.js";
import { probeWhenSilent } from "./http2-probe.js";
import { StreamWatch } from "./http2-stream.js";

/** Bytes are taken as they come, so a wide window holds no memory, and a bundle waits for no round trip. */
const WINDOW_BYTES = 16 * 1024 * 1024;
/** Until the server's SETTINGS arrive. RFC 9113 asks servers to allow at least this many. */
const ASSUMED_STREAMS = 100;
/** A router may forget an idle connection without a word, which would cost the next request its timeout. */
const IDLE_MS = 10_000;

/**
 * One HTTP/2 connection. Its undici client never gets another, so that undici cannot send a
 * request again and add a second body to the first.
 */
export class Http2Connection implements Carrier {
  readonly slots: Slots;
  readonly #socket: TLSSocket;
  readonly #client: Client;
  readonly #session: ClientHttp2Session;
  readonly #idleTimer = setTimeout(() => this.#running === 0 && this.retire(), IDLE_MS).unref();
  #newestStream: ClientHttp2Stream | undefined;
  #running = 0;
  #isRetired = false;
  /** The origin has sent SETTINGS, here or on an earlier connection, and this session has not gone mute. */
  #works: boolean;

  constructor(origin: string, socket: TLSSocket, mostStreams: number, isProven: boolean) {
    this.#works = isProven;
    this.slots = new Slots(Math.min(mostStreams, ASSUMED_STREAMS));
    this.#socket = socket;
    this.#client = new Client(origin, {
      connect: (_, done) => (this.#session ? done(new Error("closed"), null) : done(null, socket)),
      allowH2: true,
      // The slots and each exchange's deadlines are the only limits.
      pipelining: Number.MAX_SAFE_INTEGER,
      headersTimeout: 0,
      bodyTimeout: 0,
      pingInterval: 0,
      initialWindowSize: WINDOW_BYTES,
      connectionWindowSize: 2 * WINDOW_BYTES,
    });
    const endListeners = socket.listenerCount("end");
    const session = openSession(this.#client, socket);
    this.#session = session;

    // At GOAWAY undici cuts the streams that the server would finish, and at a clean close it throws.
    session.removeAllListeners("goaway").removeAllListeners("close");
    // At the socket's end it drops the frames that Node has read and not yet handled.
    for (const listener of socket.listeners("end").slice(endListeners))
      socket.off("end", listener as () => void);
    for (const event of ["goaway", "close"]) session.on(event, () => this.retire());
    session.on("remoteSettings", ({ maxConcurrentStreams = mostStreams }) => {
      this.#works = true;
      // A request that waits for a limit of 0 to be raised must still time out.
      if (this.isOpen) this.slots.resize(Math.max(1, Math.min(mostStreams, maxConcurrentStreams)));
    });
    // Only the stream shows how a response ended, and undici gives nobody the stream.
    const request = session.request.bind(session);
    session.request = (...given) => {
      this.#newestStream = request(...given);
      return this.#newestStream;
    };
    // A closed session cancels a ping unsent.
    const isBusy = (): boolean => this.#running > 0 && !session.closed && !session.destroyed;
    probeWhenSilent(session, socket, isBusy, () => {
      this.#works = false;
      this.destroy();
    });
  }

  get works(): boolean {
    return this.#works;
  }

  get isOpen(): boolean {
    return !this.#isRetired && !this.#session.closed && !this.#session.destroyed && !this.#socket.destroyed;
  }

  dispatch(options: Dispatcher.DispatchOptions, handler: Dispatcher.DispatchHandler): void {
    this.#running++;
    const watch = new StreamWatch(handler, () => this.#works, this.#onSettled);
    this.#client.dispatch(options, watch);
    if (this.#newestStream) watch.follow(this.#newestStream);
    this.#newestStream = undefined;
  }

  /** Takes no more requests, and closes after the last one. Those that wait for a slot go elsewhere. */
  retire(): void {
    this.#isRetired = true;
    this.slots.resize(Number.POSITIVE_INFINITY);
    if (this.#running === 0) setImmediate(() => this.destroy());
  }

  destroy(): void {
    this.#isRetired = true;
    clearTimeout(this.#idleTimer);
    // The client's own destroy() fails an assertion while streams run.
    this.#socket.destroy();
  }

  readonly #onSettled = (): void => {
    if (--this.#running > 0) return;
    if (this.#isRetired) this.retire();
    else this.#idleTimer.refresh();
  };
}

function openSession(client: Client, socket: TLSSocket): ClientHttp2Session {
  const { connect } = http2;
  // Node would drop `Cache-Control: no-cache ` in silence for its last space, and undici passes on no option.
  http2.connect = ((origin: URL, options: object) =>
    connect(origin, { ...options, strictFieldWhitespaceValidation: false })) as typeof connect;
  try {
    Reflect.get(client, symbols.kConnect).call(client, () => undefined);
  } finally {
    http2.connect = connect;
  }
  return Reflect.get(socket, symbols.kHTTP2Session);
}
