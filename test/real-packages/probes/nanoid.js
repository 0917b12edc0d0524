import { customAlphabet, customRandom, nanoid, random as randomBytes, urlAlphabet } from "nanoid";

const counting = (step) => (size) => Uint8Array.from({ length: size }, (_, index) => index * step);

export const givenBytes = () => ({
  hex: customRandom("0123456789abcdef", 4, counting(1))(),
  url: customRandom(urlAlphabet, 21, counting(37))(),
  uneven: customRandom("abcdefg", 30, counting(11))(),
});

export function random() {
  const ids = Array.from({ length: 1000 }, () => nanoid());
  return {
    distinct: new Set(ids).size,
    areShaped: ids.every((id) => /^[\w-]{21}$/.test(id)),
    letters: [...new Set(ids.join(""))].sort().join(""),
  };
}

export const sizes = () => [0, 1, 500].map((size) => [nanoid(size).length, randomBytes(size).length]);
export const alphabets = () =>
  ["01", "abc", "äöüß"].map((letters) => [...new Set(customAlphabet(letters, 500)())].sort());
