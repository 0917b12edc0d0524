import {
  type ComponentType,
  createElement,
  Fragment,
  type ReactElement,
  type ReactNode,
  Suspense,
  useEffect,
  useMemo,
  useRef,
  useState,
} from "react";
import { Boundary, DEFAULT_ALERT } from "./boundary.js";
import { loadExports } from "./load-component.js";
import { MARKER_ATTRIBUTE, type Marker } from "./marker.js";
import { decodeProps } from "./props.js";
import { type ExtmodSuspenseProps, elementOf } from "./suspense-props.js";

type State =
  | { status: "waiting" }
  | { status: "ready"; component: ComponentType<object>; props: unknown }
  | { status: "unavailable" }
  | { status: "failed"; error: unknown };

/** React leaves such an element's content alone, so the server's HTML survives hydration without the component. */
const SERVER_HTML = { dangerouslySetInnerHTML: { __html: "" }, suppressHydrationWarning: true };
/** How React marks a Suspense boundary whose content failed on the server. */
const FAILED_BOUNDARY = "$!";

const remembered = new Map<string, string>();

/** Shows `fallback` until the remote component's script is in the page, and then the component. */
export function ExtmodSuspense(props: ExtmodSuspenseProps): ReactElement {
  const { fallback, errorFallback, nonce, slotId } = props;
  const element = elementOf(props);
  const hasElement = element !== undefined && element !== null;
  const slot = useRef<HTMLElement>(null);
  const [state, setState] = useState<State>({ status: "waiting" });

  useEffect(() => {
    const container = slot.current as HTMLElement;
    let current: string | undefined;
    const look = (): void => {
      const inPage = container.querySelector(`[${MARKER_ATTRIBUTE}]`)?.getAttribute(MARKER_ATTRIBUTE);
      const text = inPage ?? (hasElement || slotId === undefined ? undefined : remembered.get(slotId));
      if (text === undefined) {
        // The same script may come back after a failure, as it does with a rollback.
        current = undefined;
        // With an element, React itself brings the server's error to the boundary.
        const absent = hasElement ? undefined : whyAbsent(container);
        if (absent) setState(absent);
      } else if (text !== current) {
        current = text;
        if (slotId !== undefined) remembered.set(slotId, text);
        void stateFor(JSON.parse(text), nonce).then((next) => current === text && setState(next));
      }
    };
    const observer = new MutationObserver(look);
    observer.observe(container, {
      subtree: true,
      childList: true,
      characterData: true,
      attributeFilter: [MARKER_ATTRIBUTE],
    });
    look();
    return () => {
      observer.disconnect();
      current = undefined;
    };
  }, [hasElement, nonce, slotId]);

  const ready = useMemo(() => (state.status === "ready" ? createElement(Loaded, state) : null), [state]);
  const catches = errorFallback !== undefined;
  if (state.status === "failed" && !catches) throw state.error;
  const guarded = (child: ReactNode, guard: Boundary["props"]): ReactNode =>
    catches ? createElement(Boundary, guard, child) : child;
  const alert = errorFallback ?? DEFAULT_ALERT;
  // The server has no error boundaries. There, only Suspense keeps an error from failing the whole page.
  const script = guarded(createElement(Suspense, null, element), {
    attempt: props.component,
    onError: (error) => setState({ status: "failed", error }),
  });
  const content = ready ?? (state.status === "waiting" ? fallback : alert);
  return createElement(
    Fragment,
    null,
    createElement("span", { ref: slot, hidden: true, ...(hasElement ? { children: script } : SERVER_HTML) }),
    guarded(content, { attempt: state, fallback: alert }),
  );
}

/** React 18 blames an export that is no component on its parent, which must not be the boundary itself. */
function Loaded({ component, props }: Extract<State, { status: "ready" }>): ReactElement {
  return createElement(component, decodeProps(props) as object);
}

async function stateFor(marker: Marker, nonce: string | undefined): Promise<State> {
  try {
    const component = (await loadExports(marker, nonce)).exports[marker.exportName] as ComponentType<object>;
    return { status: "ready", component, props: marker.props };
  } catch (error) {
    console.error(error);
    return { status: "unavailable" };
  }
}

/** Undefined while the server may still send the script. */
function whyAbsent(container: HTMLElement): State | undefined {
  if (!container.hasChildNodes()) {
    console.error(
      "ExtmodSuspense has no component, and the server sent none for it. To mount it again later, give it a slotId.",
    );
    return { status: "unavailable" };
  }
  const comments = document.createTreeWalker(container, NodeFilter.SHOW_COMMENT);
  while (comments.nextNode()) {
    if (comments.currentNode.nodeValue !== FAILED_BOUNDARY) continue;
    const error = new Error("The remote component could not be bundled or found. The server's log says why.");
    console.error(error);
    return { status: "failed", error };
  }
  return undefined;
}
