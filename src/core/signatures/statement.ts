import { isRecord } from "../../common/json/json.js";
import { folderOf, hrefOf, isRemote, splitUrl, withoutQuery } from "../../common/url/address.js";
import { lookupKey } from "../../common/url/matching.js";
import { Content, type Hashes } from "../content.js";
import { type History, historyIn } from "./history.js";
import type { Rejection } from "./rejection.js";
import { invalid } from "./rejection.js";
import type { SignedMapping, SignedPolicy } from "./signed-policy.js";

export const IN_TOTO_PAYLOAD = "application/vnd.in-toto+json";
export const STATEMENT_TYPE = "https://in-toto.io/Statement/v1";
/** The predicate type of what `extmod sign` writes for a folder or for the pins. */
export const MODULES_PREDICATE = "urn:extmod:modules:v1";
const STATEMENT_TYPES = [STATEMENT_TYPE, "https://in-toto.io/Statement/v0.1"];
/** sha384 comes first because it is always at hand. */
const ALGORITHMS = ["sha384", "sha512", "sha256"] as const;

type Digests = Record<string, unknown>;
type Coverage = { kind: "pins" } | { kind: "folder"; url: string };

/** What is being verified. `urls` are those it was reached by; a local file has none. */
export interface Artifact {
  /** Where only a digest is known, there are no `bytes` and no other digests. */
  content: Pick<Hashes, "bytes" | "hex">;
  urls: string[];
}

function matches(digests: Digests, content: Artifact["content"]): boolean {
  const algorithm = ALGORITHMS.find((name) => typeof digests[name] === "string" && content.hex(name));
  return algorithm !== undefined && String(digests[algorithm]).toLowerCase() === content.hex(algorithm);
}

/** The subjects of an in-toto statement. One that is named by a URL vouches for that URL alone. */
export class Statement {
  readonly payload: Buffer;
  readonly predicateType: string | undefined;
  /** What `sign --pins` recorded of the policy. Older signatures, and those of a folder, have none. */
  readonly signedPolicy: SignedPolicy | undefined;
  /** Which statements it replaces. Only a signature over the pins has that, and an older one does not. */
  readonly history: History | undefined;
  readonly #byUrl = new Map<string, Digests[]>();
  readonly #unbound: Digests[] = [];
  #covers: Coverage | undefined;
  #id: string | undefined;

  /** `importMap` takes the place of the signed one, for a statement that is joined with others. */
  constructor(payloadType: string, payload: Buffer, importMap?: SignedMapping[]) {
    if (payloadType !== IN_TOTO_PAYLOAD)
      throw new Error(`its payload type is "${payloadType}", not "${IN_TOTO_PAYLOAD}"`);
    const statement: unknown = JSON.parse(payload.toString());
    if (
      !isRecord(statement) ||
      !STATEMENT_TYPES.includes(statement._type as string) ||
      !Array.isArray(statement.subject)
    ) {
      throw new Error("its payload is not an in-toto statement");
    }
    this.payload = payload;
    this.predicateType = typeof statement.predicateType === "string" ? statement.predicateType : undefined;
    const signed = this.predicateType === MODULES_PREDICATE ? signedPolicyIn(statement.predicate) : undefined;
    this.signedPolicy = signed && importMap ? { ...signed, importMap } : signed;
    this.history = signed && historyIn(statement.predicate, signed.importMap);
    for (const subject of statement.subject) {
      if (!isRecord(subject) || !isRecord(subject.digest)) continue;
      const url = hrefOf(String(subject.name)) ?? "";
      if (!isRemote(url)) {
        this.#unbound.push(subject.digest);
        continue;
      }
      const key = lookupKey(url);
      const digests = this.#byUrl.get(key);
      if (digests) digests.push(subject.digest);
      else this.#byUrl.set(key, [subject.digest]);
    }
  }

  /** What a later statement calls this one. */
  get id(): string {
    this.#id ??= shortId(this.payload);
    return this.#id;
  }

  /** What `extmod sign` made it of, if it names URLs. Of a pin it knows one digest, and of a file it writes two. */
  get covers(): Coverage | undefined {
    if (this.#covers || this.#byUrl.size === 0) return this.#covers;
    let url: string | undefined;
    for (const [name, [digests]] of this.#byUrl) {
      if (Object.keys(digests ?? {}).length < 2) return { kind: "pins" };
      url ??= folderOf(name);
      while (!name.startsWith(url) && splitUrl(url)[1] !== "/") url = folderOf(url.slice(0, -1));
    }
    this.#covers = { kind: "folder", url: url as string };
    return this.#covers;
  }

  lists(url: string): boolean {
    return this.#subjectsAt(url) !== undefined;
  }

  #subjectsAt(url: string): Digests[] | undefined {
    const key = lookupKey(url);
    return this.#byUrl.get(key) ?? this.#byUrl.get(withoutQuery(key));
  }

  /** Undefined when the statement vouches for the artifact. */
  reject({ content, urls }: Artifact): Rejection | undefined {
    const covers = (subjects: Digests[]): boolean => subjects.some((digests) => matches(digests, content));
    let listed = false;
    // Every listed URL must agree, or a redirect could put one signed file in another's place.
    for (const url of urls) {
      const subjects = this.#subjectsAt(url);
      if (subjects && !covers(subjects)) return invalid(`it signs other content for ${url}`);
      listed ||= subjects !== undefined;
    }
    if (listed || covers(this.#unbound)) return undefined;
    if (urls.length === 0 && [...this.#byUrl.values()].some(covers)) return undefined;
    if (urls.length > 0 && this.#unbound.length === 0)
      return { code: "UNSIGNED", reason: "it does not list this URL" };
    return invalid("none of its subjects has this content's digest");
  }
}

export function shortId(bytes: Buffer): string {
  return new Content(bytes).base64("sha384").slice(0, 16);
}

function signedPolicyIn(predicate: unknown): SignedPolicy | undefined {
  const policy = isRecord(predicate) ? predicate.policy : undefined;
  if (policy === undefined) return undefined;
  const { importMap, localDependencies, entries } = isRecord(policy) ? policy : {};
  const isMap = Array.isArray(importMap) && importMap.every(Array.isArray);
  if (!isMap || !isRecord(entries) || !Object.values(entries).every(isRecord))
    throw new Error("what it says of the policy is malformed");
  return { importMap, localDependencies, entries } as SignedPolicy;
}
