import * as dates from "date-fns";
import { de } from "date-fns/locale/de.js";
import { ja } from "date-fns/locale/ja.js";
import { each, thrown } from "./tools.js";

const LEAP = new Date(2024, 1, 29, 13, 45, 30);
// The clocks go forward between the two.
const LATER = new Date(2025, 3, 2, 8, 0, 0);
const named = (pattern) => Object.keys(dates).filter((name) => pattern.test(name));

export const formats = () => ({
  iso: dates.formatISO(LEAP),
  rfc: [dates.formatRFC3339(LEAP), dates.formatRFC7231(LEAP)],
  patterns: [
    "PPPPpppp",
    "yyyy-MM-dd'T'HH:mm:ss.SSSxxx",
    "EEEE do MMMM, QQQ G",
    "RRRR-'W'II-i",
    "h:mm bbbb",
  ].map((pattern) => dates.format(LEAP, pattern)),
  distance: [
    dates.formatDistance(LEAP, LATER),
    dates.formatDistanceStrict(LEAP, LATER),
    dates.formatRelative(LEAP, dates.addDays(LEAP, 2)),
  ],
  duration: dates.formatDuration(dates.intervalToDuration({ start: LEAP, end: LATER })),
});

export const parsing = () => [
  ...["2024-02-29", "2024-W09-4T10:00Z", "2024-060T23:59:59+05:30", "2023-02-29"].map((text) =>
    dates.parseISO(text),
  ),
  dates.parse("29. Februar 2024", "do MMMM yyyy", LATER, { locale: de }),
  dates.parse("3:07 PM", "h:mm a", LEAP),
  dates.isMatch("31/04", "dd/MM"),
];

export const sums = () => each(named(/^(?:add|sub)[A-Z]/), (name) => dates[name](LEAP, 31));
export const differences = () => each(named(/^(?:differenceIn|isSame)/), (name) => dates[name](LATER, LEAP));
export const parts = () =>
  each(named(/^(?:startOf|endOf|lastDayOf|get)(?!Today|Tomorrow|Yesterday|Overlapping|Default)/), (name) =>
    dates[name](LEAP),
  );
export const intervals = () =>
  each(named(/^each(?:Week|Month|Quarter|Year)OfInterval/), (name) =>
    dates[name]({ start: LEAP, end: LATER }),
  );

export const locales = () => ({
  de: dates.format(LEAP, "PPPP", { locale: de }),
  ja: dates.formatDistance(LEAP, LATER, { locale: ja, addSuffix: true }),
  intl: [
    dates.intlFormat(LEAP, { dateStyle: "full" }, { locale: "fr" }),
    dates.intlFormatDistance(LEAP, LATER, { locale: "es" }),
  ],
});

export function subclass() {
  class Stamp extends Date {}
  const next = dates.addDays(new Stamp(LEAP), 1);
  return [next, next instanceof Stamp];
}

export const clock = () => [dates.isPast(LEAP), dates.isToday(LEAP), dates.isFuture(dates.endOfTomorrow())];
export const errors = () => [
  thrown(() => dates.format(Number.NaN, "P")),
  thrown(() => dates.format(LEAP, "j")),
];
