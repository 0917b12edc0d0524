import { REDIRECTS } from "../../common/url/redirects.js";
import type { Denial } from "../../errors.js";
import { errorForIsolated } from "../denials.js";
import { withPlainErrors } from "../plain-errors.js";
import { isolatedResponse } from "./response.js";

/** Has the gate decide and log one request, and sends it if that is allowed. It follows no redirect. */
export type Network = (url: URL, options: RequestInit) => Promise<Response | { denial: Denial }>;

interface Outgoing {
  url: URL;
  method: string;
  headers: Headers;
  body: string | URLSearchParams | Uint8Array<ArrayBuffer> | undefined;
}

const MOST_REDIRECTS = 20;
/** Each URL goes into the audit log. */
export const LONGEST_URL = 16_384;
const CREDENTIALS = ["authorization", "cookie", "proxy-authorization"];
const ABOUT_BODY = [
  "content-encoding",
  "content-language",
  "content-length",
  "content-location",
  "content-type",
];

/**
 * `fetch`, with each hop put to the gate. The request is built anew from what was read once, so that no option
 * such as `dispatcher` and no second reading can send it elsewhere.
 */
export function isolatedFetch(send: Network): (input: unknown, init?: RequestInit) => Promise<object> {
  return withPlainErrors(async (input: unknown, init?: RequestInit) => {
    const { method = "GET", headers, body, signal: given, redirect = "follow" } = init ?? {};
    let request: Outgoing = {
      url: new URL(`${input}`),
      method: `${method}`,
      headers: new Headers(headers),
      body: copyOf(body),
    };
    const signal = given ? following(given) : undefined;
    for (let hops = 0; hops <= MOST_REDIRECTS; hops++) {
      const { url, ...options } = request;
      if (url.href.length > LONGEST_URL)
        throw new TypeError(`A URL may have ${LONGEST_URL} characters at most.`);
      const response = await send(url, { ...options, signal });
      if ("denial" in response) throw errorForIsolated(response.denial);
      const location = REDIRECTS.includes(response.status) ? response.headers.get("location") : null;
      if (location === null || redirect === "manual") return isolatedResponse(response, hops > 0);
      await response.body?.cancel();
      if (redirect === "error")
        throw new TypeError("The request was redirected, and its options forbid that.");
      request = redirected(request, response.status, new URL(location, url));
    }
    throw new TypeError(`The request was redirected more than ${MOST_REDIRECTS} times.`);
  });
}

function copyOf(body: unknown): Outgoing["body"] {
  if (body === undefined || body === null || typeof body === "string") return body ?? undefined;
  if (body instanceof URLSearchParams) return new URLSearchParams(`${body}`);
  if (body instanceof ArrayBuffer) return Uint8Array.from(new Uint8Array(body));
  if (ArrayBuffer.isView(body))
    return Uint8Array.from(new Uint8Array(body.buffer, body.byteOffset, body.byteLength));
  throw new TypeError("In an isolated module, the body of a request is a string, bytes or URLSearchParams.");
}

/** Node would leave its listeners on the isolated module's own signal. */
function following(signal: AbortSignal): AbortSignal {
  const own = new AbortController();
  const abort = (): void => own.abort(signal.reason);
  if (signal.aborted) abort();
  else signal.addEventListener("abort", abort, { once: true });
  return own.signal;
}

/** The next request, as the Fetch standard makes it. */
function redirected({ url: from, method, headers, body }: Outgoing, status: number, url: URL): Outgoing {
  const verb = method.toUpperCase();
  const becomesGet = status === 303 ? verb !== "HEAD" : status <= 302 && verb === "POST";
  for (const name of [...(becomesGet ? ABOUT_BODY : []), ...(url.origin === from.origin ? [] : CREDENTIALS)])
    headers.delete(name);
  return becomesGet ? { url, method: "GET", headers, body: undefined } : { url, method, headers, body };
}
