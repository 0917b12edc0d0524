/** Something local that Node is to resolve. */
export interface HostModule {
  specifier: string;
  base?: string;
}

/** A string is the URL of an admitted instance. */
export type Destination = string | HostModule;

export const TICKET = "extmod:admitted/";

/** A specifier that the hooks resolve to `destination`. */
export function ticketFor(destination: Destination): string {
  return TICKET + encodeURIComponent(JSON.stringify(destination));
}
