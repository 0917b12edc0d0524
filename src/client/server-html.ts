// React throws the server's HTML away when a context above it changes before its script has come, and shows the
// fallback. This keeps that HTML on the screen instead, so that a late script causes no layout shift.

import {
  createElement,
  Fragment,
  type ReactElement,
  type ReactNode,
  useLayoutEffect,
  useRef,
  useState,
} from "react";

/** The comments that React puts around a Suspense boundary. A bare `$` starts one that the server has finished. */
const [FINISHED, END] = ["$", "/$"];

const commentOf = (node: Node): string | null =>
  node.nodeType === Node.COMMENT_NODE ? node.nodeValue : null;

/** Watches what React removes from the page. */
export function watchRemovals(): MutationObserver {
  const observer = new MutationObserver(() => undefined);
  observer.observe(document, { childList: true, subtree: true });
  return observer;
}

/** The content of the boundary that React removed just before it put `probe` in its place. */
function removedBefore(probe: Element, records: MutationRecord[]): Node[] | undefined {
  const inParent = records.filter(({ target }) => target === probe.parentNode);
  const added = inParent.findIndex(({ addedNodes }) => addedNodes[0] === probe);
  const removed = inParent.slice(0, Math.max(added, 0)).flatMap(({ removedNodes }) => [...removedNodes]);
  let depth = 0;
  for (let index = removed.length - 1; index >= 0; index--) {
    const comment = commentOf(removed[index] as Node);
    if (comment === END) depth++;
    else if (comment?.startsWith("$")) depth--;
    if (depth <= 0) return comment === FINISHED ? removed.slice(index + 1, -1) : undefined;
  }
  return undefined;
}

/** A fallback that shows the server's HTML if React has just removed that, and its children if not. */
export function ServerHtml(props: {
  observer: { current: MutationObserver | undefined };
  children?: ReactNode;
}): ReactElement {
  const { observer, children } = props;
  const probe = useRef<HTMLTemplateElement>(null);
  const nodes = useRef<Node[] | undefined>(undefined);
  const [isLost, setLost] = useState(false);
  useLayoutEffect(() => {
    const place = probe.current;
    nodes.current ??= place ? removedBefore(place, observer.current?.takeRecords() ?? []) : undefined;
    if (!nodes.current) return setLost(true);
    // React does not manage these, so nothing in them must submit a form or take input that would be lost.
    for (const node of nodes.current) if (node instanceof HTMLElement) node.inert = true;
    place?.before(...nodes.current);
    return () => {
      for (const node of nodes.current ?? []) node.parentNode?.removeChild(node);
    };
  }, [observer]);
  return isLost ? createElement(Fragment, null, children) : createElement("template", { ref: probe });
}
