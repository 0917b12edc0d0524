import {
  createElement,
  Fragment,
  type ReactElement,
  Suspense,
  useLayoutEffect,
  useMemo,
  useReducer,
  useState,
  useSyncExternalStore,
} from "react";
import { Boundary } from "./boundary.js";
import { HOISTS_LINKS, linksOf } from "./links.js";
import { ServerHtml, watchRemovals } from "./server-html.js";
import { Content, type SlotProps } from "./slot.js";

const never = (): (() => void) => () => undefined;
const [no, yes] = [(): boolean => false, (): boolean => true];

/** The time from the page's hydration to the component's own, which waits for its scripts. */
class Hydration {
  readonly first: SlotProps;
  readonly isFromServer: boolean;
  readonly observer: { current: MutationObserver | undefined } = { current: undefined };
  isWaiting: boolean;
  hasNewerProps = false;
  readonly #rerender: () => void;

  constructor(first: SlotProps, isFromServer: boolean, rerender: () => void) {
    this.first = first;
    this.isFromServer = this.isWaiting = isFromServer;
    this.#rerender = rerender;
  }

  readonly end = (): void => {
    this.isWaiting = false;
    this.observer.current?.disconnect();
    if (this.hasNewerProps) this.#rerender();
  };
}

export function BrowserSlot(given: SlotProps): ReactElement {
  const { of, nonce } = given;
  const isHydrating = useSyncExternalStore(never, no, yes);
  const [, rerender] = useReducer((count: number) => count + 1, 0);
  const [hydration] = useState(() => new Hydration(given, isHydrating && of.ssr, rerender));
  useLayoutEffect(() => {
    if (!hydration.isWaiting) return undefined;
    hydration.observer.current = watchRemovals();
    return () => hydration.observer.current?.disconnect();
  }, [hydration]);

  // New props would make React drop the server's HTML if the scripts have not come yet, so they wait.
  const isHeldBack = hydration.isWaiting && hydration.first.of.version === of.version;
  hydration.hasNewerProps = isHeldBack && hydration.first !== given;
  const slot = isHeldBack ? hydration.first : given;
  const boundary = useMemo(() => {
    const { isFromServer, isWaiting, observer, end } = hydration;
    const fallback = isWaiting ? createElement(ServerHtml, { observer }, slot.fallback) : slot.fallback;
    const { orElse } = slot.of;
    const afterError = orElse ? createElement(BrowserSlot, { ...slot, of: orElse }) : slot.errorFallback;
    return createElement(
      Boundary,
      { attempt: slot.of, fallback: afterError, onError: end },
      createElement(Suspense, { fallback }, createElement(Content, { slot, isFromServer, onMount: end })),
    );
  }, [slot, hydration]);

  if (!isHydrating || of.ssr) return createElement(Fragment, null, false, boundary);
  return createElement(Fragment, null, !HOISTS_LINKS && linksOf(of, nonce), given.fallback);
}
