import { withPlainErrors } from "../plain-errors.js";

const SUBTLE_METHODS = [
  "decrypt",
  "deriveBits",
  "deriveKey",
  "digest",
  "encrypt",
  "exportKey",
  "generateKey",
  "importKey",
  "sign",
  "unwrapKey",
  "verify",
  "wrapKey",
] as const;

/** Web Crypto. A key is a plain description of one, since Node's own leads to its native handles. */
export function isolatedCrypto(): object {
  const keys = new WeakMap<object, CryptoKey>();
  const inward = (value: unknown): unknown => {
    if (typeof value !== "object" || value === null) return value;
    // An algorithm may name the other party's key.
    const other = keys.get(Reflect.get(value, "public"));
    return keys.get(value) ?? (other ? { ...value, public: other } : value);
  };
  const outward = (value: unknown): unknown => {
    if (value instanceof CryptoKey) {
      const { type, extractable, algorithm, usages } = value;
      const key = Object.freeze(structuredClone({ type, extractable, algorithm, usages }));
      keys.set(key, value);
      return key;
    }
    const { publicKey, privateKey } = Object(value) as Partial<CryptoKeyPair>;
    return publicKey
      ? { publicKey: outward(publicKey), privateKey: outward(privateKey) }
      : structuredClone(value);
  };
  const call = (method: string) =>
    withPlainErrors(async (...values: unknown[]) =>
      outward(await Reflect.apply(Reflect.get(crypto.subtle, method), crypto.subtle, values.map(inward))),
    );
  return {
    getRandomValues: withPlainErrors((array: Uint8Array<ArrayBuffer>) => crypto.getRandomValues(array)),
    randomUUID: () => crypto.randomUUID(),
    subtle: Object.fromEntries(SUBTLE_METHODS.map((method) => [method, call(method)])),
  };
}
