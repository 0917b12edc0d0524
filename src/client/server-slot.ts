// The server has no error boundaries. There, only Suspense keeps an error from failing the whole page: React renders
// the fallback in the component's place, and the browser tries again.

import { createElement, Fragment, type ReactElement, type ReactNode, Suspense } from "react";
import type { ComponentVersion } from "../protocol/components.js";
import { HOISTS_LINKS, linksOf } from "./links.js";
import { loadComponent, serverRegistry } from "./load-component.js";
import { waitBrieflyFor } from "./server-children.js";
import { Content, type SlotProps } from "./slot.js";

/** The fallback of a version that has never rendered. React renders it after it has tried the content. */
function LastGood({
  slot,
  orElse,
  trial,
}: {
  slot: SlotProps;
  orElse: ComponentVersion;
  trial: { hasRendered: boolean };
}): ReactNode {
  const { of, nonce, fallback } = slot;
  if (trial.hasRendered || !orElse.ssr) return fallback;
  // If the last good version throws too, the cause is this request, such as one of the children.
  const blame = (): void => {
    const error = new Error("It threw in its first render, and the version before does not.");
    if (loadComponent(of, nonce).status === "loaded") serverRegistry()?.codeOf(of.version)?.report({ error });
  };
  return boundaryOf({ ...slot, of: orElse }, fallback, blame);
}

function boundaryOf(slot: SlotProps, fallback: ReactNode, onRender: () => void): ReactElement {
  return createElement(
    Fragment,
    null,
    // Outside the boundary, since React sends a boundary that has a style sheet after the rest of the page.
    HOISTS_LINKS && linksOf(slot.of, slot.nonce),
    createElement(Suspense, { fallback }, createElement(Content, { slot, isFromServer: true, onRender })),
  );
}

export function serverSlot(slot: SlotProps): ReactElement {
  const { of, fallback, errorFallback, nonce } = slot;
  if (!of.ssr) return createElement(Fragment, null, linksOf(of, nonce), fallback);
  waitBrieflyFor(slot.children);
  const trial = { hasRendered: false };
  const onRender = (): void => {
    trial.hasRendered = true;
    serverRegistry()?.codeOf(of.version)?.report();
  };
  const { orElse } = of;
  if (orElse) return boundaryOf(slot, createElement(LastGood, { slot, orElse, trial }), onRender);
  return boundaryOf(slot, loadComponent(of, nonce).status === "failed" ? errorFallback : fallback, onRender);
}
