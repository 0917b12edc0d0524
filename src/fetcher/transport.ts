import { setTimeout as sleep } from "node:timers/promises";
import type { Log } from "../common/messages/log.js";
import { redactUrl } from "../common/messages/redact.js";
import { isRefusal } from "../common/messages/refusal.js";
import { splitUrl } from "../common/url/address.js";
import type { Policy } from "../core/policy/policy.js";
import type { Settings } from "../settings/setup.js";
import { Deadlines, Timeout } from "./deadlines.js";
import { retryDelay } from "./failures.js";
import type { Exchange, HttpResponse } from "./http.js";
import { Origin, type OriginOptions } from "./origin.js";
import { proxyFor } from "./proxies.js";

const DEFAULT_STREAMS = 128;
/** Each costs the origin a handshake. Browsers open 6, and npm 15. */
const DEFAULT_SOCKETS = 16;

/** Gets a request to its origin: directly or through a proxy, and again where another try may help. */
export class Transport {
  readonly connections: number;
  readonly #retries: number;
  readonly #settings: Settings;
  readonly #log: Log;
  readonly #options: OriginOptions;
  readonly #origins = new Map<string, Origin>();

  constructor({ document: { network } }: Policy, settings: Settings, log: Log) {
    this.connections = network?.connections ?? DEFAULT_STREAMS;
    this.#options = {
      streams: this.connections,
      sockets: network?.connections ?? DEFAULT_SOCKETS,
      offersHttp2: network?.http2 ?? true,
      connectTimeoutMs: settings.resolverTimeoutMs,
      log,
    };
    this.#retries = network?.retries ?? 2;
    this.#settings = settings;
    this.#log = log;
  }

  async close(): Promise<void> {
    await Promise.all([...this.#origins.values()].map((origin) => origin.close()));
  }

  async send(exchange: Exchange): Promise<HttpResponse | Error> {
    const deadlinesOfTry = (): Deadlines =>
      this.#settings.isPatient ? new Deadlines(this.#settings) : exchange.deadlines;
    for (let tries = 1; ; tries++) {
      const result = await this.#try({ ...exchange, deadlines: deadlinesOfTry() });
      const delay = tries > this.#retries ? undefined : retryDelay(result, tries);
      if (delay === undefined || delay >= deadlinesOfTry().timeLeft("headers")) return result;
      if (result instanceof Timeout)
        this.#log.write("info", `${redactUrl(exchange.url)} has not answered yet. Asking again.`);
      await sleep(delay);
    }
  }

  async #try(exchange: Exchange): Promise<HttpResponse | Error> {
    let result: HttpResponse | Error;
    try {
      result = await this.#originOf(exchange).get(exchange);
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

  #originOf({ url, headers }: Exchange): Origin {
    // A proxy reads all of a plain request. One that has a token is for loopback, so it needs none.
    const wouldShowToken = headers.authorization !== undefined && url.startsWith("http:");
    const [name] = splitUrl(url);
    const key = `${name} ${wouldShowToken}`;
    const origin =
      this.#origins.get(key) ??
      new Origin(name, wouldShowToken ? undefined : proxyFor(name, process.env), this.#options);
    this.#origins.set(key, origin);
    return origin;
  }
}
