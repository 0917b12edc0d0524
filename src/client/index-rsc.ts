// `extmod/client` in a React Server Component.
import { createElement, type ReactElement } from "react";
import { ExtmodSuspense as ClientSuspense } from "./index.js";
import { type ExtmodSuspenseProps, elementOf } from "./suspense-props.js";

export { Remote } from "./index.js";

export function shareModules(): never {
  throw new Error(
    'shareModules was called in a server component, whose modules the browser does not have. Call it in a file that starts with "use client".',
  );
}

/** A function cannot cross to the client, so the element is made here. */
export function ExtmodSuspense(props: ExtmodSuspenseProps): ReactElement {
  const { fallback, errorFallback, nonce, slotId } = props;
  return createElement(ClientSuspense, {
    component: elementOf(props),
    fallback,
    errorFallback,
    nonce,
    slotId,
  });
}
