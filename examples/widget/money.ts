import { Theme } from "@acme/theme";
import { useContext } from "react";

const formats = new Map<string, Intl.NumberFormat>();

/** Formats cents in the host's language and currency. */
export function useMoney(): (cents: number) => string {
  const { locale, currency } = useContext(Theme);
  const key = `${locale} ${currency}`;
  const format = formats.get(key) ?? new Intl.NumberFormat(locale, { style: "currency", currency });
  formats.set(key, format);
  return (cents) => format.format(cents / 100);
}
