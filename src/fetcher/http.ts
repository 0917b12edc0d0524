import type { Dispatcher } from "undici";
import Agent from "undici/lib/dispatcher/agent.js";
import type { Address } from "../common/url/address.js";
import { splitUrl, withEscapedCarets } from "../common/url/address.js";

export type Headers = Record<string, string | undefined>;

export interface HttpResponse {
  status: number;
  headers: Headers;
  /** As sent, before any decompression. Empty unless the status is a success. */
  body: Buffer;
}

export interface Exchange {
  url: Address;
  headers: Headers;
  /** When the headers and the last byte are due, on the clock of `performance.now()`. */
  headersDue: number;
  bodyDue: number;
  /** Told the size of the body so far, or the size that it declares. Throws to stop the download. */
  onSize(bytes: number, declared: boolean): void;
}

export class Timeout extends Error {
  readonly waitedFor: "headers" | "body";

  constructor(waitedFor: "headers" | "body") {
    super("timed out");
    this.waitedFor = waitedFor;
  }
}

/** Node's own limit of 16 KiB is less than some CDNs send in `Link` or in a security policy. */
const MOST_HEADER_BYTES = 512 * 1024;

export function isSuccess(status: number): boolean {
  return status === 200 || status === 203;
}

export function createDispatcher(connections: number, connectTimeout: number, proxy?: string): Dispatcher {
  // Each exchange keeps its own deadlines, so undici's are off.
  const options = {
    connections,
    headersTimeout: 0,
    bodyTimeout: 0,
    connectTimeout,
    maxHeaderSize: MOST_HEADER_BYTES,
  };
  if (proxy === undefined) return new Agent(options);
  // A tunnel needs parts that only the whole library has.
  const { Pool, ProxyAgent } = require("undici") as typeof import("undici");
  return new ProxyAgent({
    ...options,
    uri: proxy,
    // Many proxies allow CONNECT to port 443 only.
    proxyTunnel: false,
    // Only a tunnel would be given the options otherwise.
    factory: (origin, given) => new Pool(origin, { ...given, ...options }),
  });
}

/** One GET. It follows no redirect and tries once. */
export function get(dispatcher: Dispatcher, exchange: Exchange): Promise<HttpResponse> {
  return new Promise((resolve, reject) => {
    const { url, headersDue, bodyDue } = exchange;
    const response: HttpResponse = { status: 0, headers: {}, body: Buffer.alloc(0) };
    const chunks: Buffer[] = [];
    let size = 0;
    let controller: Dispatcher.DispatchController | undefined;
    let failure: Error | undefined;
    let timer: NodeJS.Timeout | undefined;

    const fail = (error: unknown): void => {
      clearTimeout(timer);
      reject(error);
      failure ??= new Error("abandoned");
      chunks.length = 0;
      controller?.abort(failure);
    };
    const expireAt = (due: number, waitedFor: Timeout["waitedFor"]): void => {
      clearTimeout(timer);
      timer = setTimeout(() => fail(new Timeout(waitedFor)), Math.max(0, due - performance.now()));
    };
    const checkSize = (bytes: number, declared: boolean): void => {
      try {
        exchange.onSize(bytes, declared);
      } catch (error) {
        fail(error);
      }
    };

    expireAt(Math.min(headersDue, bodyDue), headersDue <= bodyDue ? "headers" : "body");
    const [origin] = splitUrl(url);
    dispatcher.dispatch(
      { origin, path: withEscapedCarets(url.slice(origin.length)), method: "GET", headers: exchange.headers },
      {
        onRequestStart(started) {
          controller = started;
          if (failure) started.abort(failure);
        },
        onResponseStart(_, status, headers) {
          if (status < 200) return;
          response.status = status;
          for (const [name, value] of Object.entries(headers))
            response.headers[name] = Array.isArray(value) ? value.join(", ") : value;
          if (isSuccess(status)) {
            expireAt(bodyDue, "body");
            checkSize(Number(response.headers["content-length"]) || 0, true);
          } else {
            // Its body is of no use. One that ends at once leaves the connection fit for reuse.
            expireAt(0, "body");
            resolve(response);
          }
        },
        onResponseData(_, chunk) {
          if (!isSuccess(response.status)) return;
          chunks.push(chunk);
          size += chunk.length;
          checkSize(size, false);
        },
        onResponseEnd() {
          clearTimeout(timer);
          resolve({ ...response, body: Buffer.concat(chunks) });
        },
        onResponseError(_, error) {
          clearTimeout(timer);
          reject(error);
        },
      },
    );
  });
}
