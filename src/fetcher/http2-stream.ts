import { type ClientHttp2Stream, constants } from "node:http2";
import type { Dispatcher } from "undici";
import { systemCodeOf } from "../common/messages/problem.js";

type Handler = Dispatcher.DispatchHandler;
type Controller = Dispatcher.DispatchController;

/** The server did nothing with the request, and says that it can be sent again. */
export class StreamRefused extends Error {}

/** HTTP/2 itself failed, or the server asks for HTTP/1.1. */
export class NeedsHttp1 extends Error {}

/** The codes that stand for a reset in HTTP/1.1. */
const CUTS = [constants.NGHTTP2_NO_ERROR, constants.NGHTTP2_CANCEL, constants.NGHTTP2_INTERNAL_ERROR];
/** `trim()` would also take the byte A0 from the end of raw UTF-8. */
const OUTER_BLANKS = /^[ \t]+|(?<![ \t])[ \t]+$/g;

/** Stands between undici and a request's handler, and tells that what happened on the stream. */
export class StreamWatch implements Handler {
  readonly #handler: Handler;
  readonly #connectionWorks: () => boolean;
  readonly #onSettled: () => void;
  readonly #headers: Record<string, string[]> = Object.create(null);
  #stream: ClientHttp2Stream | undefined;
  #isWhole = false;
  #isUnsent = false;
  #isSettled = false;

  constructor(handler: Handler, connectionWorks: () => boolean, onSettled: () => void) {
    this.#handler = handler;
    this.#connectionWorks = connectionWorks;
    this.#onSettled = onSettled;
  }

  follow(stream: ClientHttp2Stream): void {
    this.#stream = stream;
    // Node drops some repeated fields, and undici encodes each value a second time.
    stream.prependListener("response", (_headers, _flags, fields: string[]) => {
      for (let at = 0; at < fields.length; at += 2) {
        const [name = "", value = ""] = fields.slice(at, at + 2);
        if (!name.startsWith(":"))
          this.#headers[name] = [...(this.#headers[name] ?? []), value.replace(OUTER_BLANKS, "")];
      }
    });
    // As when a GOAWAY arrives before the request has left.
    stream.prependListener("frameError", () => {
      this.#isUnsent = true;
    });
    // undici ends the body at the trailers, whether or not all of it has been read.
    stream.removeAllListeners("trailers");
    // Node ends a stream that was reset just like a whole one, but closes it first.
    const push = stream.push.bind(stream);
    stream.push = (chunk) => {
      if (chunk === null && !stream.closed && !stream.destroyed) this.#isWhole = true;
      return push(chunk);
    };
  }

  onRequestStart(controller: Controller, context: unknown): void {
    const abort = (reason: Error): void => {
      // undici would reset it with NO_ERROR, which some servers take for no reason to stop.
      this.#stream?.close(constants.NGHTTP2_CANCEL);
      controller.abort(reason);
    };
    this.#handler.onRequestStart?.({ abort } as Controller, context);
  }

  onResponseStart(controller: Controller, status: number): void {
    this.#handler.onResponseStart?.(controller, status, this.#headers);
  }

  onResponseData(controller: Controller, chunk: Buffer): void {
    this.#handler.onResponseData?.(controller, chunk);
  }

  onResponseEnd(controller: Controller): void {
    if (this.#isWhole) this.#handler.onResponseEnd?.(controller, {});
    else this.#handler.onResponseError?.(controller, this.#failure());
    this.#settle();
  }

  onResponseError(controller: Controller, error: Error): void {
    this.#handler.onResponseError?.(controller, this.#stream ? this.#failure(error) : error);
    this.#settle();
  }

  #settle(): void {
    if (!this.#isSettled) this.#onSettled();
    this.#isSettled = true;
  }

  #failure(error?: Error): Error {
    const code = this.#stream?.rstCode ?? constants.NGHTTP2_NO_ERROR;
    if (this.#isUnsent || code === constants.NGHTTP2_REFUSED_STREAM) return new StreamRefused();
    if (!CUTS.includes(code) || systemCodeOf(error) === "ERR_HTTP2_ERROR" || !this.#connectionWorks())
      return new NeedsHttp1();
    return Object.assign(new Error("the response was cut short"), { code: "ECONNRESET" });
  }
}
