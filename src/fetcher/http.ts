import type { buildConnector, Dispatcher } from "undici";
import type { Slots } from "../common/async/slots.js";
import type { Address } from "../common/url/address.js";
import { splitUrl, withEscapedCarets } from "../common/url/address.js";
import type { Deadlines } from "./deadlines.js";

export type Connector = buildConnector.connector;
export type Headers = Record<string, string | undefined>;

export interface HttpResponse {
  status: number;
  headers: Headers;
  /** As sent, before any decompression. Empty unless the status is a success. */
  body: Buffer;
}

/** Told the size of the body so far, or the size that it declares. Throws to stop the download. */
type SizeCheck = (bytes: number, declared: boolean) => void;

export interface Exchange {
  url: Address;
  headers: Headers;
  deadlines: Deadlines;
  /** Called anew each time that the request is sent. */
  newSizeCheck(): SizeCheck;
}

/** What takes requests to an origin: an HTTP/2 connection, or a pool of HTTP/1.1 ones. */
export interface Carrier {
  readonly slots: Slots;
  readonly isOpen: boolean;
  dispatch(options: Dispatcher.DispatchOptions, handler: Dispatcher.DispatchHandler): void;
  destroy(): Promise<void> | void;
}

export function isSuccess(status: number): boolean {
  return status === 200 || status === 203;
}

/** One GET. It follows no redirect and tries once. */
export function get(carrier: Carrier, exchange: Exchange): Promise<HttpResponse> {
  return new Promise((resolve, reject) => {
    const { url, deadlines } = exchange;
    const sizeCheck = exchange.newSizeCheck();
    const response: HttpResponse = { status: 0, headers: {}, body: Buffer.alloc(0) };
    const chunks: Buffer[] = [];
    let size = 0;
    let controller: Dispatcher.DispatchController | undefined;
    let failure: Error | undefined;

    const fail = (error: unknown): void => {
      clearTimeout(timer);
      reject(error);
      failure ??= new Error("abandoned");
      chunks.length = 0;
      controller?.abort(failure);
    };
    const checkSize = (bytes: number, declared: boolean): void => {
      try {
        sizeCheck(bytes, declared);
      } catch (error) {
        fail(error);
      }
    };

    let timer = deadlines.watch("headers", fail);
    const [origin] = splitUrl(url);
    carrier.dispatch(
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
          clearTimeout(timer);
          if (isSuccess(status)) {
            timer = deadlines.watch("body", fail);
            checkSize(Number(response.headers["content-length"]) || 0, true);
          } else {
            // Its body is of no use. One that ends at once leaves the connection fit for reuse.
            timer = setTimeout(fail);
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
