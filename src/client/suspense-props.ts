import {
  cloneElement,
  createElement,
  type ElementType,
  isValidElement,
  type ReactElement,
  type ReactNode,
} from "react";

export interface ExtmodSuspenseProps {
  /** The remote component, or an element of it. A page that is hydrated from the server's HTML leaves it out in the browser. */
  component?: ReactNode | ElementType;
  /** Shown until the component is ready. */
  fallback?: ReactNode;
  /**
   * Shown when the component cannot be bundled or loaded, or throws. Without it, a script that does not
   * load shows a short alert, and other errors go to the nearest error boundary.
   */
  errorFallback?: ReactNode;
  /** The page's CSP nonce. */
  nonce?: string;
  /** Lets an instance that is mounted again, with no `component`, find what the server sent for it. */
  slotId?: string;
  /** Where `component` is not an element, every other prop is passed to it. */
  [prop: string]: unknown;
}

/** The element that renders the bundle's script. */
export function elementOf({
  component,
  fallback: _fallback,
  errorFallback: _error,
  slotId: _id,
  nonce,
  ...props
}: ExtmodSuspenseProps): ReactNode {
  const withNonce = nonce === undefined ? {} : { nonce };
  if (typeof component === "function") return createElement(component, { ...props, ...withNonce });
  const isUnrendered =
    isValidElement(component) && typeof component.type === "function" && nonce !== undefined;
  return isUnrendered ? cloneElement(component as ReactElement, withNonce) : (component as ReactNode);
}
