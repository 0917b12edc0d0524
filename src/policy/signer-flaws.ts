import { isRecord } from "../common/json/json.js";
import type { SignerEntry } from "../core/policy/document.js";

/** `field` leads to it from the signer's entry. */
interface SignerFlaw {
  field: string[];
  message: string;
  at?: "key" | "value";
}

const KEYLESS_FIELDS = ["repository", "ref", "hostedRunner"] as const;

export function trustsAnyone(pattern: string): boolean {
  return pattern.trim() === "" || (pattern.includes("*") && !/\w/.test(pattern.replace(/^https?:/, "")));
}

/** What the schema cannot see in a signer. The entry may break the schema too. */
export function* signerFlaws(signer: SignerEntry): Generator<SignerFlaw> {
  const { publicKey, issuer, identity, repository, validFor } = signer;
  const isKey = publicKey !== undefined;
  if ([issuer, identity].filter((field) => field !== undefined).length !== (isKey ? 0 : 2))
    yield {
      field: [],
      message: 'A signer has either "publicKey", or both "issuer" and "identity".',
      at: "key",
    };
  if (typeof identity === "string" && trustsAnyone(identity))
    yield {
      field: ["identity"],
      message: "This identity would trust anyone. Name the workflow or the address.",
    };
  for (const name of KEYLESS_FIELDS.filter((field) => isKey && signer[field] !== undefined))
    yield {
      field: [name],
      message: `"${name}" is read from a certificate, and a key has none. Take it out.`,
      at: "key",
    };
  if (typeof repository === "string" && (trustsAnyone(repository) || !/^https?:\/\/.*[^/]$/.test(repository)))
    yield {
      field: ["repository"],
      message: "A repository is its whole URL, as in https://github.com/acme/ui.",
    };
  if (validFor !== undefined && !isKey)
    yield {
      field: ["validFor"],
      message: '"validFor" applies to a "publicKey" only. Take it out.',
      at: "key",
    };
  for (const [edge, date] of Object.entries(isRecord(validFor) ? validFor : {}))
    if (typeof date === "string" && !(/^\d{4}-\d\d-\d\d/.test(date) && Number.isFinite(Date.parse(date))))
      yield { field: ["validFor", edge], message: 'This is not a date. Write it as "2030-01-31T00:00:00Z".' };
}
