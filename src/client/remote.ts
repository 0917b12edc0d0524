import {
  createElement,
  type ForwardedRef,
  Fragment,
  forwardRef,
  type ReactElement,
  type ReactNode,
  type Ref,
  Suspense,
  useEffect,
  useLayoutEffect,
  useMemo,
  useReducer,
  useRef,
  useState,
  useSyncExternalStore,
} from "react";
import { EXTMOD_ERROR } from "../errors.js";
import type { ComponentVersion } from "../protocol/components.js";
import { Boundary, DEFAULT_ALERT } from "./boundary.js";
import { HOISTS_LINKS, linksOf } from "./links.js";
import { chooseVersion, isServer } from "./load-component.js";
import type { RemoteComponent } from "./remote-component.js";
import { ServerHtml, watchRemovals } from "./server-html.js";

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

interface SlotProps extends Pick<RemoteProps, "props" | "fallback" | "errorFallback" | "nonce" | "children"> {
  of: ComponentVersion;
  forwarded: ForwardedRef<unknown>;
}

const never = (): (() => void) => () => undefined;
const [no, yes] = [(): boolean => false, (): boolean => true];
/** React 18 warns of a layout effect on the server. */
const useBrowserLayoutEffect = typeof document === "undefined" ? useEffect : useLayoutEffect;

function Content(given: SlotProps & { hasLinks: boolean; onMount(): void }): ReactElement {
  const { of, props, children, forwarded, nonce, hasLinks, onMount } = given;
  useEffect(onMount, [onMount]);
  const { version, load } = chooseVersion(of, nonce);
  // React 18 has no `use`, and every version suspends on a thrown promise.
  if (load.status === "pending") throw load.settled;
  if (load.status === "failed") throw load.error;
  const element = createElement(load.component, {
    ...props,
    ...(children !== undefined && { children }),
    ...(forwarded && { ref: forwarded }),
  });
  return createElement(Fragment, null, hasLinks && linksOf(version, nonce), element);
}

function Slot(given: SlotProps): ReactElement {
  const { of, nonce } = given;
  // True on the server, and while the browser hydrates what the server sent.
  const isFirstRender = useSyncExternalStore(never, no, yes);
  const [, rerender] = useReducer((count: number) => count + 1, 0);
  const [hydration] = useState(() => {
    const state = {
      isFromServer: isFirstRender && of.ssr,
      isWaiting: isFirstRender && of.ssr && !isServer(),
      hasSkipped: false,
      observer: { current: undefined as MutationObserver | undefined },
      end(): void {
        state.isWaiting = false;
        state.observer.current?.disconnect();
        if (state.hasSkipped) rerender();
      },
    };
    return state;
  });
  useBrowserLayoutEffect(() => {
    if (!hydration.isWaiting) return undefined;
    hydration.observer.current = watchRemovals();
    return () => hydration.observer.current?.disconnect();
  }, [hydration]);

  // New props would make React drop the server's HTML if the script has not come yet. They wait until it has hydrated.
  const first = useRef(given);
  const isHeldBack = hydration.isWaiting && first.current.of.version === of.version;
  hydration.hasSkipped = isHeldBack && first.current !== given;
  const shown = isHeldBack ? first.current : given;
  const onServer = isServer() && of.ssr ? chooseVersion(of, nonce) : undefined;
  const hasFailed = onServer?.load.status === "failed";
  const boundary = useMemo(() => {
    const { errorFallback = DEFAULT_ALERT } = shown;
    const { isFromServer, isWaiting, observer, end } = hydration;
    const waiting = isWaiting ? createElement(ServerHtml, { observer }, shown.fallback) : shown.fallback;
    const content = createElement(Content, {
      ...shown,
      hasLinks: isFromServer && !HOISTS_LINKS,
      onMount: end,
    });
    // The server has no error boundaries. There, only Suspense keeps an error from failing the whole page.
    return createElement(
      Boundary,
      { attempt: shown.of, fallback: errorFallback, onError: end },
      createElement(Suspense, { fallback: hasFailed ? errorFallback : waiting }, content),
    );
  }, [shown, hydration, hasFailed]);

  const isBrowserOnly = isFirstRender && !of.ssr;
  // Outside the boundary, since React sends a boundary that has a style sheet after the rest of the page.
  const hasLinks = HOISTS_LINKS ? isServer() : isBrowserOnly;
  const links = hasLinks && linksOf(onServer?.version ?? of, nonce);
  return createElement(Fragment, null, links, isBrowserOnly ? given.fallback : boundary);
}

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
  if (typeof of.root !== "string")
    throw new TypeError('Remote takes the result of "await remoteComponent(url)" as its prop "of".');
  return createElement(Slot, { ...given, of, forwarded, key: `${of.name} ${of.export}` });
}) as <Props>(props: RemoteProps<Props>) => ReactElement;
