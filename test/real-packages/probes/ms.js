import ms from "ms";
import { each, thrown } from "./tools.js";

const TEXTS = [
  "100",
  "1s",
  "1m",
  "-1.5h",
  "2 days",
  "3 Weeks",
  ".5ms",
  "1y",
  "10 hrs",
  "soon",
  "1".repeat(101),
];
const NUMBERS = [0, 999, 1000, 1500, -90_000, 3_600_000, 129_600_000, 1e12];

export const parsed = () => each(TEXTS, (text) => ms(text));
export const short = () => NUMBERS.map((number) => ms(number));
export const long = () => NUMBERS.map((number) => ms(number, { long: true }));
export const errors = () => ["", Number.NaN, null, {}].map((value) => thrown(() => ms(value)));
