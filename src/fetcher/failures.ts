import { messageOf, systemCodeOf } from "../common/messages/problem.js";
import { refuse } from "../common/messages/refusal.js";
import type { Address } from "../common/url/address.js";
import type { Failure } from "../protocol/needs.js";
import type { Settings } from "../settings/setup.js";
import { Timeout } from "./deadlines.js";
import type { HttpResponse } from "./http.js";
import { TunnelRefused, UnusableProxy } from "./proxies.js";

const RESETS = ["ECONNRESET", "EPIPE", "UND_ERR_SOCKET", "UND_ERR_RES_CONTENT_LENGTH_MISMATCH", "EAI_AGAIN"];
const FIRST_BACKOFF_MS = 100;

function isOverloaded(status: number): boolean {
  return status >= 500 || status === 429 || status === 408;
}

/** How long to wait before trying again, or undefined when another try would not help. */
export function retryDelay(result: HttpResponse | Error, tries: number): number | undefined {
  const backoff = FIRST_BACKOFF_MS * 2 ** (tries - 1);
  // esm.sh holds a first build for as long as extmod waits, and goes on building after that.
  if (result instanceof Timeout) return result.waitedFor === "headers" ? backoff : undefined;
  if (result instanceof TunnelRefused) return isOverloaded(result.status) ? backoff : undefined;
  if (result instanceof Error) return RESETS.includes(systemCodeOf(result) ?? "") ? backoff : undefined;
  if (!isOverloaded(result.status)) return undefined;
  const asked = result.headers["retry-after"]?.trim() ?? "";
  const delay = /^\d+$/.test(asked) ? Number(asked) * 1000 : Date.parse(asked) - Date.now();
  return Number.isNaN(delay) ? backoff : Math.max(0, delay);
}

/** How a message names `url`, which was requested at `source`. */
export function nameOf(url: Address, source: Address): string {
  return source === url ? url : `${url} (at its mirror ${source})`;
}

export function statusFailure(url: Address, source: Address, status: number): Failure {
  const hint =
    status === 401 || status === 403
      ? `If it needs a token, set EXTMOD_AUTH_TOKENS=TOKEN@${new URL(source).host}`
      : isOverloaded(status)
        ? "Try again later. extmod fetch fills the store ahead of time."
        : `Check the URL${source === url ? "" : ", and that the mirror has it"}.`;
  const refusal = refuse("HTTP_STATUS", url, `${nameOf(url, source)} answered with status ${status}.`, hint, {
    status,
  });
  return { refusal, transient: isOverloaded(status) };
}

export function networkFailure(href: Address, source: Address, error: Error, settings: Settings): Failure {
  const name = nameOf(href, source);
  if (error instanceof UnusableProxy) {
    const hint = "Write it as http://HOST:PORT, or name this host in NO_PROXY.";
    return {
      refusal: refuse("NETWORK", href, `${name} could not be fetched: ${error.message}`, hint),
      transient: true,
    };
  }
  const code = systemCodeOf(error) ?? "";
  if (error instanceof Timeout || code === "UND_ERR_CONNECT_TIMEOUT") {
    const isBody = error instanceof Timeout && error.waitedFor === "body";
    const option = isBody ? "loaderTimeoutMs" : "resolverTimeoutMs";
    const reason = `${name} did not ${isBody ? "send its last byte" : "answer"} within ${settings[option]} ms.`;
    return {
      refusal: refuse("TIMEOUT", href, reason, `Raise --${option}, or try again later.`),
      transient: true,
    };
  }
  const hint = /CERT|SELF_SIGNED|LEAF_SIGNATURE/.test(code)
    ? "If a private CA signs for this host, name its certificate in NODE_EXTRA_CA_CERTS."
    : "Check the host, the network and HTTPS_PROXY. extmod fetch fills the store for use offline.";
  const message = messageOf(error);
  const cause = message.includes(code) ? message : `${message} (${code})`.trim();
  return {
    refusal: refuse("NETWORK", href, `${name} could not be fetched: ${cause}`, hint),
    transient: true,
  };
}
