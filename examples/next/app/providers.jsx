"use client";
import { shareModules } from "extmod/client";
import * as navigation from "next/navigation";
import * as theme from "./theme";

// The server and the browser both run this, before anything inside `Providers` renders.
shareModules({ "@acme/theme": theme, "next/navigation": navigation });

const SHOP = { locale: "en-GB", currency: "GBP", look: "light" };

export function Providers({ children }) {
  return <theme.Theme value={SHOP}>{children}</theme.Theme>;
}
