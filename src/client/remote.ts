import { createElement, forwardRef, type ReactElement, type ReactNode, type Ref, useEffect } from "react";
import { EXTMOD_ERROR } from "../errors.js";
import type { ComponentVersion } from "../protocol/components.js";
import { DEFAULT_ALERT } from "./boundary.js";
import { BrowserSlot } from "./browser-slot.js";
import { IS_SERVER } from "./load-component.js";
import type { RemoteComponent } from "./remote-component.js";
import { serverSlot } from "./server-slot.js";

/** Children and a ref may be given to `Remote` itself. */
type Passed<Props> = Omit<Props, "children" | "ref"> &
  Partial<Pick<Props, keyof Props & ("children" | "ref")>>;

export type RemoteProps<Props = Record<string, unknown>> = {
  /** What `remoteComponent` gave. */
  of: RemoteComponent<Props>;
  /** Shown while the component loads or suspends. */
  fallback?: ReactNode;
  /** Shown when it is denied, does not load, or throws. The default is a short alert. */
  errorFallback?: ReactNode;
  /** The page's CSP nonce. */
  nonce?: string;
  children?: ReactNode;
  ref?: "ref" extends keyof Props ? Props["ref"] : Ref<never> | Ref<unknown>;
} & (Record<never, never> extends Passed<Props>
  ? { props?: NoInfer<Passed<Props>> }
  : { props: NoInfer<Passed<Props>> });

let changes: EventSource | undefined;

/** Under `--override`, the page reloads when the dev server has a new build. */
function followChanges(url: string | undefined): void {
  if (url === undefined || changes) return;
  changes = new EventSource(url);
  changes.onmessage = () => {
    changes?.close();
    location.reload();
  };
}

/** Renders a component from `remoteComponent` as if it were a local one. */
export const Remote = forwardRef(function Remote(given: RemoteProps, forwarded): ReactNode {
  const { errorFallback = DEFAULT_ALERT } = given;
  const of: ComponentVersion & RemoteComponent & { changes?: string } = Object(given.of);
  useEffect(() => followChanges(of.changes), [of.changes]);
  if (of[EXTMOD_ERROR]) return errorFallback;
  if (!of.entry)
    throw new TypeError('Remote takes the result of "await remoteComponent(url)" as its prop "of".');
  const { props, children, fallback, nonce } = given;
  const slot = { of, props, children, fallback, errorFallback, nonce, forwarded };
  return IS_SERVER
    ? serverSlot(slot)
    : createElement(BrowserSlot, { ...slot, key: `${of.name} ${of.export}` });
}) as <Props>(props: RemoteProps<Props>) => ReactElement;
