// undici's index loads fetch, WebSocket and more. Its agent alone loads in a fraction of the time.

declare module "undici/lib/dispatcher/agent.js" {
  export { Agent as default } from "undici";
}

declare module "undici/lib/dispatcher/client.js" {
  export { Client as default } from "undici";
}

declare module "undici/lib/core/symbols.js" {
  const symbols: Record<"kConnect" | "kHTTP2Session", symbol>;
  export default symbols;
}

declare module "undici/lib/util/cache.js" {
  type Seconds = Partial<Record<"max-age" | "stale-while-revalidate" | "stale-if-error", number>>;
  type Switches = Partial<Record<"no-cache" | "no-store" | "must-revalidate", true | string[]>>;
  export function parseCacheControlHeader(header: string): Seconds & Switches;
}

declare module "undici/lib/util/date.js" {
  export function parseHttpDate(text: string): Date | undefined;
}
