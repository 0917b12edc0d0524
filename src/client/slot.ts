// A component's place in the page. The server and the browser must render the same shape, or `useId` would differ.

import {
  createElement,
  Fragment,
  type ReactElement,
  type ReactNode,
  type Ref,
  Suspense,
  useEffect,
} from "react";
import type { ComponentVersion } from "../protocol/components.js";
import { HOISTS_LINKS, linksOf } from "./links.js";
import { chooseVersion } from "./load-component.js";
import { waitBrieflyFor } from "./server-children.js";

export interface SlotProps {
  of: ComponentVersion;
  props: object | undefined;
  children: ReactNode;
  forwarded: Ref<unknown>;
  fallback: ReactNode;
  errorFallback: ReactNode;
  nonce: string | undefined;
}

/** What is inside the Suspense boundary. */
export function Content(given: { slot: SlotProps; isFromServer: boolean; onMount?(): void }): ReactElement {
  const { slot, isFromServer, onMount } = given;
  const { of, props, children, forwarded, nonce } = slot;
  useEffect(() => onMount?.(), [onMount]);
  const { version, load } = chooseVersion(of, nonce);
  // React 18 has no `use`, and every version suspends on a thrown promise.
  if (load.status === "pending") throw load.settled;
  if (load.status === "failed") throw load.error;
  const passed: Record<string, unknown> = { ...props };
  if (children !== undefined) passed.children = children;
  if (forwarded) passed.ref = forwarded;
  const links = isFromServer && !HOISTS_LINKS && linksOf(version, nonce);
  return createElement(Fragment, null, links, createElement(load.component, passed));
}

/** The server has no error boundaries. There, only Suspense keeps an error from failing the whole page. */
export function serverSlot(slot: SlotProps): ReactElement {
  const { of, fallback, errorFallback, nonce } = slot;
  if (!of.ssr) return createElement(Fragment, null, linksOf(of, nonce), fallback);
  waitBrieflyFor(slot.children);
  const { version, load } = chooseVersion(of, nonce);
  return createElement(
    Fragment,
    null,
    // Outside the boundary, since React sends a boundary that has a style sheet after the rest of the page.
    HOISTS_LINKS && linksOf(version, nonce),
    createElement(
      Suspense,
      { fallback: load.status === "failed" ? errorFallback : fallback },
      createElement(Content, { slot, isFromServer: true }),
    ),
  );
}
