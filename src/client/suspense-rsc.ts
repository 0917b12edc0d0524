// `extmod/client` in a React Server Component. A function cannot cross to the client, so the element is made here.
import { createElement, type ReactElement } from "react";
import { ExtmodSuspense as ClientSuspense } from "./suspense.js";
import { type ExtmodSuspenseProps, elementOf } from "./suspense-props.js";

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
