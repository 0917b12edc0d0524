import { setImmediate } from "node:timers/promises";
import { bareEntry, type Entry, KEPT_HEADERS, type KeptHeaders } from "../common/cache-entry.js";
import type { Log } from "../common/messages/log.js";
import { messageOf, systemCodeOf } from "../common/messages/problem.js";
import { redactUrl } from "../common/messages/redact.js";
import { isRefusal, refuse } from "../common/messages/refusal.js";
import type { Address } from "../common/url/address.js";
import { hasSecret } from "../common/url/secrets.js";
import { Content } from "../core/content.js";
import type { Need } from "../core/needs.js";
import { pinMismatch } from "../core/pins.js";
import { limitExceeded } from "../core/policy/limits.js";
import type { Policy } from "../core/policy/policy.js";
import { followPinnedRedirects, type Hop, isPinned, judgeUrl, lastOf, pinOf } from "../core/policy/route.js";
import { judgeBundleUrl } from "../core/policy/signature-demands.js";
import { userAgentOf } from "../core/policy/user-agent.js";
import { isFailure, type Outcome } from "../protocol/needs.js";
import type { Settings } from "../settings/setup.js";
import type { Store } from "../store/store.js";
import { Deadlines } from "./deadlines.js";
import { ACCEPT_ENCODING, decompress } from "./decompress.js";
import { nameOf, networkFailure, statusFailure } from "./failures.js";
import type { Answer } from "./freshness.js";
import { type Exchange, type Headers, type HttpResponse, isSuccess } from "./http.js";
import { onUndici } from "./late.js";
import { Mirroring, withoutSecret } from "./mirroring.js";
import { authorizationFor, readTokens } from "./tokens.js";
import type { Transport } from "./transport.js";

const STALE = { freshUntil: 0, staleUntil: 0, mustRevalidate: false, noStore: false };

/** Counts bytes against the graph's limit, and throws once that is passed. */
export type Spend = (bytes: number, url: string) => void;

/** Fetches one URL, a hop at a time, asking the policy before each request. */
export class Downloader {
  readonly #policy: Policy;
  readonly #settings: Settings;
  readonly #store: Store;
  readonly #transport: Transport;
  readonly #tokens: ReturnType<typeof readTokens>;

  constructor(policy: Policy, settings: Settings, store: Store, transport: Transport, log: Log) {
    this.#policy = policy;
    this.#settings = settings;
    this.#store = store;
    this.#transport = transport;
    this.#tokens = readTokens(process.env, (message) => log.warn(message));
  }

  async download(need: Need, spend: Spend): Promise<Outcome> {
    try {
      const outcome = await this.#follow(need, spend);
      const isLocal = (url: string): boolean => this.#policy.isOverride(url);
      if (isFailure(outcome) || ![need.url, ...outcome.entry.hops].some(isLocal)) return outcome;
      // What an override loads is for this run alone, whatever its server says.
      return { ...outcome, entry: { ...outcome.entry, ...STALE, noStore: true } };
    } catch (error) {
      if (isRefusal(error)) return { refusal: error, transient: false };
      throw error;
    }
  }

  async #follow(need: Need, spend: Spend): Promise<Outcome> {
    const policy = this.#policy;
    const { timeoutMs = Number.POSITIVE_INFINITY } = need;
    const settings = {
      ...this.#settings,
      resolverTimeoutMs: Math.min(timeoutMs, this.#settings.resolverTimeoutMs),
    };
    const deadlines = new Deadlines(settings);
    const redirects: Answer[] = [];
    const mirroring = new Mirroring(policy, need);
    let hops = [need.kind === "bundle" ? judgeBundleUrl(policy, need.url) : judgeUrl(policy, need.url)];
    for (;;) {
      hops = followPinnedRedirects(policy, hops);
      const exactHops = hops.slice(1).map((hop) => hop.url);
      const held =
        redirects.length > 0 && !mirroring.isAtStorage ? this.#heldByPin(need, lastOf(hops)) : undefined;
      if (held) {
        // The target was not asked, so the redirects alone say how long this holds.
        const freshness = onUndici().freshnessAlong(redirects, {
          status: 200,
          headers: { "cache-control": "max-age=31536000" },
        });
        return {
          entry: { ...held, ...routeOf(hops), ...mirroring.kept, ...freshness },
          exactHops,
          serial: nextSerial(),
        };
      }

      const { url } = lastOf(hops);
      const source = mirroring.sourceFor(hops);
      const route = { ...routeOf(hops), ...mirroring.kept };
      // One server's validators must not let another confirm content that it never sent.
      const isSameServer =
        need.previous?.hops.at(-1) === route.hops.at(-1) &&
        String(need.previous?.mirrored?.at(-1)) === String(route.mirrored?.at(-1));
      const previous = isSameServer && !need.force ? need.previous : undefined;
      const headers = this.#requestHeaders(source, previous, mirroring.isAtStorage);
      const response = await this.#transport.send({
        url: source,
        headers,
        deadlines,
        newSizeCheck: this.#sizeGuard(need, url, spend),
      });
      if (response instanceof Error) return networkFailure(url, source, response, settings);

      response.headers = mirroring.originalHeaders(url, response.headers);
      const redirected = mirroring.follow(hops, source, response);
      if (redirected) {
        redirects.push(response);
        hops = redirected;
      } else if (response.status === 304 && previous) {
        const merged = { status: 200, headers: { ...previous.headers, ...response.headers } };
        const kept = { ...keptHeaders(merged.headers), "content-type": previous.headers["content-type"] };
        return {
          entry: {
            digest: previous.digest,
            ...route,
            headers: kept,
            ...onUndici().freshnessAlong(redirects, merged),
          },
          exactHops,
          serial: nextSerial(),
        };
      } else if (isSuccess(response.status)) {
        // The next requests leave first, so that the origin works while this is hashed and stored.
        await setImmediate();
        const content = new Content(this.#decode(need, url, source, response, spend));
        // Pinned bytes are safe to keep at once. The rest wait until the gate admits them.
        const stored = need.kind === "module" && isPinned(hops) && !pinMismatch(hops, content);
        if (stored) this.#store.writeBlob(content);
        // What a pin settles is never revalidated. Should the pin go, it is stale.
        const freshness =
          stored && redirects.length === 0 ? STALE : onUndici().freshnessAlong(redirects, response);
        const entry = {
          digest: content.digest,
          ...route,
          headers: keptHeaders(response.headers),
          ...freshness,
        };
        return { entry, body: content.bytes, stored, exactHops, serial: nextSerial() };
      } else {
        return statusFailure(url, source, response.status);
      }
    }
  }

  /** A server's redirect to a pinned module that is in the store needs no further request. */
  #heldByPin(need: Need, hop: Hop): Entry | undefined {
    const pin =
      need.kind === "module" && !need.force && this.#settings.cacheMode !== "reload" ? pinOf(hop) : undefined;
    const content =
      pin === undefined ? undefined : this.#store.readPinned(pin, this.#policy.limits.moduleBytes);
    const known = content && this.#store.readEntry(hop.url);
    if (!content || known?.hops.length) return undefined;
    return { ...bareEntry(content.digest), headers: known?.headers ?? {} };
  }

  #requestHeaders(url: Address, previous: Entry | undefined, isAtStorage: boolean): Headers {
    const isLasting = !isAtStorage && previous?.lastingHops === previous?.hops.length;
    return {
      "user-agent": userAgentOf(this.#policy),
      accept: "*/*",
      "accept-encoding": ACCEPT_ENCODING,
      authorization: this.#tokens.length > 0 ? authorizationFor(this.#tokens, new URL(url)) : undefined,
      "if-none-match": previous?.headers.etag,
      // A presigned URL may name another object by now, and a date does not tell objects apart.
      "if-modified-since": isLasting ? previous?.headers["last-modified"] : undefined,
    };
  }

  /** Makes the size check for one try. */
  #sizeGuard(need: Need, url: string, spend: Spend): Exchange["newSizeCheck"] {
    const limit = sizeLimitOf(need);
    return () => {
      let spent = 0;
      return (bytes, declared) => {
        if (bytes > this.#policy.limits[limit]) throw limitExceeded(this.#policy, limit, url);
        if (declared) return;
        spend(bytes - spent, url);
        spent = bytes;
      };
    };
  }

  #decode(need: Need, url: Address, source: Address, { headers, body }: HttpResponse, spend: Spend): Buffer {
    const encoding = headers["content-encoding"];
    if (encoding === undefined) return body;
    let decoded: Buffer;
    try {
      decoded = decompress(body, encoding, this.#policy.limits[sizeLimitOf(need)]);
    } catch (error) {
      if (systemCodeOf(error) === "ERR_BUFFER_TOO_LARGE")
        throw limitExceeded(this.#policy, sizeLimitOf(need), url);
      const reason = `${nameOf(url, source)} is labelled "Content-Encoding: ${encoding}" and cannot be decoded: ${messageOf(error)}.`;
      throw refuse("NETWORK", url, reason, "Ask the origin to label its encoding correctly.");
    }
    spend(decoded.length - body.length, url);
    return decoded;
  }
}

/** From the system's clock, so that it keeps rising when a fetcher is replaced. */
function nextSerial(): number {
  return Number(process.hrtime.bigint());
}

function sizeLimitOf({ kind }: Need): "bundleBytes" | "moduleBytes" {
  return kind === "bundle" || kind === "head" ? "bundleBytes" : "moduleBytes";
}

function routeOf(hops: Hop[]): Pick<Entry, "hops" | "lastingHops"> {
  const urls = hops.slice(1).map(({ url }) => url);
  const presigned = urls.findIndex(hasSecret);
  return {
    hops: urls.map(withoutSecret),
    lastingHops: presigned < 0 ? urls.length : presigned,
  };
}

function keptHeaders(headers: Headers): KeptHeaders {
  const kept: KeptHeaders = {};
  for (const name of KEPT_HEADERS) {
    const value = headers[name];
    if (value !== undefined) kept[name] = name === "x-typescript-types" ? redactUrl(value) : value;
  }
  return kept;
}
