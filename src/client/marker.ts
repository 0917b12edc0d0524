// What the server leaves in the page for `ExtmodSuspense`, and what a bundle leaves for it in the browser.

/** An attribute on the element that holds the script. Its value is a `Marker` as JSON. */
export const MARKER_ATTRIBUTE = "data-extmod-component";
/** An attribute on the placeholder that is shown while the bundle is built. */
export const PENDING_ATTRIBUTE = "data-extmod-pending";
/** A global map from a bundle's file name to its `BundleFactory`. */
export const REGISTRY = "__extmodBundles";

export interface Marker {
  name: string;
  src: string;
  integrity: string;
  exportName: string;
  /** As `encodeProps` gives them. */
  props: unknown;
}

/** Runs a bundle with the page's own React, and gives its exports. */
export type BundleFactory = (
  host: Record<string, unknown>,
  nonce: string | undefined,
) => Promise<Record<string, unknown>>;
