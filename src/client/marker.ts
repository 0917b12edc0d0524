// What the server leaves in the page for `ExtmodSuspense`.

import type { ClientBundle } from "../protocol/components.js";

/** An attribute on the element that holds the script. Its value is a `Marker` as JSON. */
export const MARKER_ATTRIBUTE = "data-extmod-component";
/** An attribute on the placeholder that is shown while the bundle is built. */
export const PENDING_ATTRIBUTE = "data-extmod-pending";

export interface Marker extends ClientBundle {
  exportName: string;
  /** As `encodeProps` gives them. */
  props: unknown;
}
