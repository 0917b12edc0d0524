import type { Entry } from "../common/cache-entry.js";
import { refuse } from "../common/messages/refusal.js";
import { type Address, addressOf, hrefOf, splitUrl, withoutQuery } from "../common/url/address.js";
import { REDIRECTS } from "../common/url/redirects.js";
import { hasSecret } from "../common/url/secrets.js";
import type { Need } from "../core/needs.js";
import { checkMirrored, checkStorage, mirrorsOf, requireUndenied, sourceOf } from "../core/policy/mirrors.js";
import type { Policy } from "../core/policy/policy.js";
import { addHop, type Hop, judgeUrl, lastOf, MAX_REDIRECTS, tooManyRedirects } from "../core/policy/route.js";
import { nameOf } from "./failures.js";
import type { Headers, HttpResponse } from "./http.js";

/** Says where each request of one download goes, and puts the answers in terms of the original URLs. */
export class Mirroring {
  readonly #policy: Policy;
  readonly #need: Need;
  readonly #mirrored: [url: string, source: string][] = [];
  #storage: Address | undefined;

  constructor(policy: Policy, need: Need) {
    this.#policy = policy;
    this.#need = need;
  }

  /** Whether a mirror has redirected to where it keeps the bytes. */
  get isAtStorage(): boolean {
    return this.#storage !== undefined;
  }

  /** For the store, so that the copy can be judged under another policy. */
  get kept(): Pick<Entry, "mirrored"> {
    return this.#mirrored.length > 0 ? { mirrored: [...this.#mirrored] } : {};
  }

  /** The URL to request for the last of `hops`. Throws a refusal. */
  sourceFor(hops: Hop[]): Address {
    const { url } = lastOf(hops);
    const source = this.#storage ?? sourceOf(this.#policy, url);
    if (source === url) return url;
    // A signature bundle is verified wherever it comes from, and needs no entry.
    if (this.#need.kind === "bundle") requireUndenied(this.#policy, url, source);
    else checkMirrored(this.#policy, hops, [[url, source]]);
    if (this.#mirrored.push([withoutSecret(url), withoutSecret(source)]) > 2 * MAX_REDIRECTS)
      tooManyRedirects(url);
    return source;
  }

  /** The headers that came for `url`, with no mirror's URL in those that are kept. */
  originalHeaders(url: Address, headers: Headers): Headers {
    const mirrors = mirrorsOf(this.#policy);
    if (!mirrors.find(url)) return headers;
    const mapped = { ...headers };
    for (const name of ["x-typescript-types", "x-esm-path"]) {
      const original = headers[name] && mirrors.originalOf(asUtf8(headers[name]), url);
      if (original) mapped[name] = name === "x-esm-path" ? splitUrl(original)[1] : original;
    }
    return mapped;
  }

  /** The hops after a redirect, judged. Undefined when the response is none. Throws a refusal. */
  follow(hops: Hop[], source: Address, { status, headers }: HttpResponse): Hop[] | undefined {
    if (!REDIRECTS.includes(status) || !headers.location) return undefined;
    const { url } = lastOf(hops);
    const mirrors = mirrorsOf(this.#policy);
    const location = asUtf8(headers.location);
    const written = this.#storage ? hrefOf(location, source) : location;
    const target = written && mirrors.originalOf(written, url);
    if (!target) return undefined;
    if (source === url) return addHop(this.#policy, hops, target);
    if (addressOf(target) === url) {
      const reason = `${nameOf(url, source)} redirects to itself. extmod does not ask the origin of a URL that has a mirror.`;
      throw refuse("TOO_MANY_REDIRECTS", url, reason, "Add the file to the mirror.");
    }
    // These are the mirror's own URLs. As a hop, one would end up in pins and in `import.meta.url`.
    const isStorage = !mirrors.find(target) && (hasSecret(target) || isOnSameHost(target, source, url));
    this.#storage = isStorage ? addressOf(target) : undefined;
    if (!isStorage) return addHop(this.#policy, hops, target);
    if (this.#need.kind === "bundle") judgeUrl(this.#policy, target);
    else checkStorage(this.#policy, hops, target);
    return hops;
  }
}

/** Whether `target` is on the host of `source`, and that is not the original's host too. */
function isOnSameHost(target: string, source: string, original: string): boolean {
  const [host] = splitUrl(target);
  return host === splitUrl(source)[0] && host !== splitUrl(original)[0];
}

/** A presigned URL's whole query changes each time, so none of it is kept. */
export function withoutSecret(url: string): string {
  return hasSecret(url) ? withoutQuery(url) : url;
}

/** Header bytes arrive as Latin-1, and servers put raw UTF-8 in Location. */
function asUtf8(header: string): string {
  return /[^\0-\xff]/.test(header) ? header : Buffer.from(header, "latin1").toString();
}
