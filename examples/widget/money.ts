import { Theme } from "@acme/theme";
import { useContext } from "react";

/** Formats cents in the host's language and currency. */
export function useMoney(): (cents: number) => string {
  const { locale, currency } = useContext(Theme);
  const format = new Intl.NumberFormat(locale, { style: "currency", currency });
  return (cents) => format.format(cents / 100);
}
