// Props travel as JSON. What JSON lacks becomes an array that starts with a tag, and so do plain arrays.

type Tagged = [tag: string, ...parts: unknown[]];

/** `onSkip` hears of each value that is not data, such as a function or an element. It becomes undefined. */
export function encodeProps(
  value: unknown,
  onSkip: (path: string) => void,
  path = "props",
  above: unknown[] = [],
): unknown {
  if (value === null || typeof value === "string" || typeof value === "boolean") return value;
  if (Object.is(value, -0)) return ["number", "-0"];
  if (typeof value === "number") return Number.isFinite(value) ? value : ["number", String(value)];
  if (typeof value === "bigint") return ["bigint", String(value)];
  if (value instanceof Date) return ["date", String(value.getTime())];
  if (typeof value === "object" && !above.includes(value) && !("$$typeof" in value)) {
    const encode = (item: unknown, key: string | number): unknown =>
      encodeProps(item, onSkip, `${path}.${key}`, [...above, value]);
    if (Array.isArray(value)) return ["array", ...Array.from(value, encode)];
    if (value instanceof Set) return ["set", ...Array.from(value, encode)];
    if (value instanceof Map) return ["map", ...Array.from(value, encode)];
    if ("toJSON" in value && typeof value.toJSON === "function") return encode(value.toJSON(), "toJSON()");
    const prototype: unknown = Object.getPrototypeOf(value);
    if (prototype === null || Object.getPrototypeOf(prototype) === null) {
      return Object.fromEntries(Object.entries(value).map(([key, item]) => [key, encode(item, key)]));
    }
  }
  if (value !== undefined) onSkip(path);
  return ["undefined"];
}

export function decodeProps(value: unknown): unknown {
  if (typeof value !== "object" || value === null) return value;
  if (!Array.isArray(value))
    return Object.fromEntries(Object.entries(value).map(([key, item]) => [key, decodeProps(item)]));
  const [tag, ...parts] = value as Tagged;
  const items = parts.map(decodeProps);
  switch (tag) {
    case "array":
      return items;
    case "set":
      return new Set(items);
    case "map":
      return new Map(items as [unknown, unknown][]);
    case "date":
      return new Date(Number(items[0]));
    case "number":
      return Number(items[0]);
    case "bigint":
      return BigInt(items[0] as string);
    default:
      return undefined;
  }
}
