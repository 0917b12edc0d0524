// A component's place in the page. The server and the browser must render the same shape, or `useId` would differ.

import { createElement, Fragment, type ReactElement, type ReactNode, type Ref, useEffect } from "react";
import type { ComponentVersion } from "../protocol/components.js";
import { HOISTS_LINKS, linksOf } from "./links.js";
import { loadComponent } from "./load-component.js";

export interface SlotProps {
  of: ComponentVersion;
  props: object | undefined;
  children: ReactNode;
  forwarded: Ref<unknown>;
  fallback: ReactNode;
  errorFallback: ReactNode;
  nonce: string | undefined;
}

interface ContentProps {
  slot: SlotProps;
  isFromServer: boolean;
  onMount?(): void;
  /** On the server: it is called unless the component throws. */
  onRender?(): void;
}

/** React goes on to a later sibling when a component suspends, and not when it throws. */
function After({ onRender }: { onRender(): void }): null {
  onRender();
  return null;
}

/** What is inside the Suspense boundary. */
export function Content({ slot, isFromServer, onMount, onRender }: ContentProps): ReactElement {
  const { of, props, children, forwarded, nonce } = slot;
  useEffect(() => onMount?.(), [onMount]);
  const load = loadComponent(of, nonce);
  // React 18 has no `use`, and every version suspends on a thrown promise.
  if (load.status === "pending") throw load.settled;
  if (load.status === "failed") throw load.error;
  const passed: Record<string, unknown> = { ...props };
  if (children !== undefined) passed.children = children;
  if (forwarded) passed.ref = forwarded;
  return createElement(
    Fragment,
    null,
    isFromServer && !HOISTS_LINKS && linksOf(of, nonce),
    createElement(load.component, passed),
    onRender && createElement(After, { onRender }),
  );
}
