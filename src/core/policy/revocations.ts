import type { Signature } from "../../audit/record.js";
import { type Refusal, refuse } from "../../common/messages/refusal.js";
import { hashesIn } from "../../common/sri.js";
import { addressOf, splitUrl } from "../../common/url/address.js";
import { lenientPath } from "../../common/url/matching.js";
import type { Algorithm, Hashes } from "../content.js";
import { identityMatches } from "../signatures/identity.js";
import { decidedBy } from "./baseline-refusals.js";
import type { Revocation } from "./document.js";
import { collectAlong, type Layer } from "./layer.js";
import type { Overrides } from "./overrides.js";

interface Revoked {
  item: Revocation;
  /** The baseline that has the item, unless the project has. */
  layer: string | undefined;
}

/** A key's fingerprint as extmod writes it: `sha256:` and 64 hex digits. Undefined when the text is no fingerprint. */
export function parseFingerprint(text: string): string | undefined {
  const [, hex, base64] = /^(?:sha256[:-])?(?:([\da-f]{64})|([\w+/-]{43})=?)$/i.exec(text.trim()) ?? [];
  const digest = hex?.toLowerCase() ?? (base64 && Buffer.from(base64, "base64").toString("hex"));
  return digest && `sha256:${digest}`;
}

/** The same server answers under either scheme, and with a dot after its name. */
function hostOf(origin: string): string {
  return origin.slice(origin.indexOf("//")).replace(/\.(?=$|:\d+$)/, "");
}

/** A workflow that is named with no ref is revoked at every ref. */
function coversIdentity(pattern: string, identity: string): boolean {
  const [revoked, found] = [pattern.trim().toLowerCase(), identity.toLowerCase()];
  return (
    identityMatches(revoked, found) || identityMatches(revoked, found.replace(/^(https?:[^@]*)@.*/s, "$1"))
  );
}

/** What the layers of a policy have revoked. Each check throws a refusal. */
export class Revocations {
  readonly isEmpty: boolean;
  /** Whether a process that has run revoked code is to shut down. */
  readonly exits: boolean;
  readonly #hashes = new Map<string, Revoked>();
  readonly #algorithms: Algorithm[] = [];
  /** By host, and then by path with no last slash. */
  readonly #urls = new Map<string, Map<string, Revoked>>();
  readonly #keys = new Map<string | undefined, Revoked>();
  readonly #identities: Revoked[] = [];
  readonly #overrides: Overrides | undefined;

  constructor(layers: Pick<Layer, "name" | "document">[], overrides?: Overrides) {
    this.#overrides = overrides;
    this.isEmpty = layers.every(({ document }) => !document.revoked?.length);
    this.exits = layers.some(({ document }) => document.onrevoked === "exit");
    for (const { name, document } of layers)
      document.revoked?.forEach((item) => void this.#add({ item, layer: name }));
  }

  /** Whether content can be checked only with its bytes at hand. Its sha384 is always known. */
  get needsBytes(): boolean {
    return this.#algorithms.some((algorithm) => algorithm !== "sha384");
  }

  checkUrl(url: string): void {
    if (this.#urls.size === 0) return;
    // A local URL is revoked with the URL that it stands for.
    const original = this.#overrides?.originalOf(url);
    if (original !== undefined) this.checkUrl(original);
    const [origin, path] = splitUrl(url);
    const paths = this.#urls.get(hostOf(origin));
    if (!paths) return;
    const lenient = lenientPath(path);
    // A path that hides a ".." could lead anywhere on its host.
    const [revoked] = lenient === undefined ? paths.values() : collectAlong(paths, "", lenient, []);
    if (revoked) throw refusalOf(revoked, url, `${url} is revoked by the URL ${revoked.item.url}`);
  }

  checkContent(url: string, content: Hashes): void {
    for (let index = 0; index < this.#algorithms.length; index++) {
      const algorithm = this.#algorithms[index] as Algorithm;
      const found = `${algorithm}-${content.base64(algorithm)}`;
      const revoked = this.#hashes.get(found);
      if (revoked) throw { ...refusalOf(revoked, url, `${url} is revoked by its hash ${found}`), found };
    }
  }

  /** The refusal of a signature on `url`, if its key or its identity is revoked. */
  refusalOfSignature(url: string, { signer, key, identity }: Signature): Refusal | undefined {
    const revoked = identity
      ? this.#identities.find(({ item }) => coversIdentity(item.identity as string, identity))
      : key && this.#keys.get(key);
    if (!revoked) return undefined;
    const cause = `${url} is signed by "${signer}", whose ${identity ? "identity" : "key"} ${identity ?? key} is revoked`;
    return refusalOf(
      revoked,
      url,
      cause,
      "Ask the publisher to sign it again as another signer, and trust that one.",
    );
  }

  #add(revoked: Revoked): void {
    const { integrity, url, key } = revoked.item;
    if (integrity !== undefined) {
      for (const { algorithm = "sha384", digest = "" } of hashesIn(integrity)) {
        if (!this.#algorithms.includes(algorithm)) this.#algorithms.push(algorithm);
        // Base64 has spare bits before its padding, so one hash can be spelled in several ways.
        const plain = digest.endsWith("=") ? Buffer.from(digest, "base64").toString("base64") : digest;
        this.#hashes.set(`${algorithm}-${plain}`, revoked);
      }
    } else if (url !== undefined) {
      const [origin, path] = splitUrl(addressOf(url.replace(/\/$/, "")));
      const host = hostOf(origin);
      const paths = this.#urls.get(host) ?? new Map<string, Revoked>();
      this.#urls.set(host, paths.set((lenientPath(path) ?? path).replace(/\/$/, ""), revoked));
    } else if (key !== undefined) this.#keys.set(parseFingerprint(key), revoked);
    else this.#identities.push(revoked);
  }
}

function refusalOf(
  { item, layer }: Revoked,
  url: string,
  cause: string,
  hint = "Move to a version that is not revoked, or stop importing it.",
): Refusal {
  const reason = item.reason ? `${cause}, with the reason "${item.reason}".` : `${cause}.`;
  return decidedBy(layer, refuse("REVOKED", url, reason, hint), true);
}
