import { setTimeout as sleep } from "node:timers/promises";
import type { Dispatcher } from "undici";
import type { Log } from "../common/messages/log.js";
import { redactUrl } from "../common/messages/redact.js";
import { isRefusal } from "../common/messages/refusal.js";
import { splitUrl } from "../common/url/address.js";
import type { Policy } from "../policy/policy.js";
import type { Settings } from "../settings/setup.js";
import { retryDelay } from "./failures.js";
import { createDispatcher, type Exchange, get, type HttpResponse, Timeout } from "./http.js";
import { proxyFor } from "./proxies.js";

/** One request. `onSize` makes the size check anew for each try. */
export interface Request extends Pick<Exchange, "url" | "headers"> {
  onSize(): Exchange["onSize"];
  /** When the download's first request was sent, on the clock of `performance.now()`. */
  started: number;
}

/** Gets a request to its origin: directly or through a proxy, and again where another try may help. */
export class Transport {
  readonly connections: number;
  readonly #retries: number;
  readonly #settings: Settings;
  readonly #log: Log;
  readonly #dispatchers = new Map<string | undefined, Dispatcher>();

  constructor({ document: { network } }: Policy, settings: Settings, log: Log) {
    this.connections = network?.connections ?? 128;
    this.#retries = network?.retries ?? 2;
    this.#settings = settings;
    this.#log = log;
  }

  async close(): Promise<void> {
    await Promise.all([...this.#dispatchers.values()].map((dispatcher) => dispatcher.destroy()));
  }

  async send({ url, headers, onSize, started }: Request): Promise<HttpResponse | Error> {
    const { resolverTimeoutMs, loaderTimeoutMs, isPatient } = this.#settings;
    for (let tries = 1; ; tries++) {
      const from = isPatient ? performance.now() : started;
      const due = { headersDue: from + resolverTimeoutMs, bodyDue: from + loaderTimeoutMs };
      const result = await this.#try({ url, headers, onSize: onSize(), ...due });
      const delay = tries > this.#retries ? undefined : retryDelay(result, tries);
      const spent = isPatient ? 0 : performance.now() - started;
      if (delay === undefined || spent + delay >= Math.min(resolverTimeoutMs, loaderTimeoutMs)) return result;
      if (result instanceof Timeout)
        this.#log.write("info", `${redactUrl(url)} has not answered yet. Asking again.`);
      await sleep(delay);
    }
  }

  async #try(exchange: Exchange): Promise<HttpResponse | Error> {
    let result: HttpResponse | Error;
    try {
      result = await get(this.#dispatcherFor(exchange), exchange);
    } catch (error) {
      if (isRefusal(error)) throw error;
      result = error as Error;
    }
    if (this.#log.shows("debug"))
      this.#log.write(
        "debug",
        `GET ${redactUrl(exchange.url)}: ${result instanceof Error ? result.message : result.status}`,
      );
    return result;
  }

  #dispatcherFor({ url, headers }: Exchange): Dispatcher {
    // A proxy reads all of a plain request. One that has a token is for loopback, so it needs none.
    const wouldShowToken = headers.authorization !== undefined && url.startsWith("http:");
    const proxy = wouldShowToken ? undefined : proxyFor(splitUrl(url)[0], process.env);
    const dispatcher =
      this.#dispatchers.get(proxy) ??
      createDispatcher(this.connections, this.#settings.resolverTimeoutMs, proxy);
    this.#dispatchers.set(proxy, dispatcher);
    return dispatcher;
  }
}
