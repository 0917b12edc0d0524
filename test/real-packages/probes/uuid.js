import * as uuid from "uuid";
import { each, thrown } from "./tools.js";

const bytes = () => Uint8Array.from({ length: 16 }, (_, index) => index * 17);
const given = () => ({ random: bytes(), msecs: Date.UTC(2024, 1, 29) });

export const named = () => ({
  ...each(["v3", "v5"], (name) => uuid[name]("www.example.com", uuid[name].DNS)),
  unicode: uuid.v5("https://example.com/日本語/🙂".repeat(9), uuid.v5.URL),
});

export const givenBytes = () => each(["v1", "v4", "v6", "v7"], (name) => uuid[name](given()));

export const random = () =>
  each(["v1", "v4", "v6", "v7"], (name) => {
    const ids = Array.from({ length: 200 }, () => uuid[name]());
    return {
      distinct: new Set(ids).size,
      areValid: ids.every(uuid.validate),
      versions: new Set(ids.map(uuid.version)),
    };
  });

export function conversions() {
  const first = uuid.v1(given());
  return [
    uuid.parse(first),
    uuid.stringify(uuid.parse(first)),
    uuid.v1ToV6(first),
    uuid.v6ToV1(uuid.v1ToV6(first)),
    uuid.v4(given(), new Uint8Array(20), 2),
    [uuid.NIL, uuid.MAX, "nope"].map(uuid.validate),
  ];
}

export const errors = () => [
  thrown(() => uuid.parse("nope")),
  thrown(() => uuid.v4({ random: new Uint8Array(3) })),
];
