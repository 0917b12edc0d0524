/** The first argument of a function of the API. */
export function specifierOf(url: string | URL): string {
  if (typeof url === "string" || url instanceof URL) return String(url);
  throw new TypeError("The URL must be a string or a URL object.");
}
