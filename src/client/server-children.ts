// A server component that is a child of `Remote` may finish a moment after its parent. Inside the Suspense boundary,
// that would hide the whole component until a script reveals it. So the server first waits a little, outside it.

import { Children, isValidElement, type ReactNode, Suspense } from "react";

const PATIENCE_MS = 100;

/** When the wait for each set of children ends. */
const deadlines = new WeakMap<object, number>();

/** React throws a promise for a child that has not arrived. A boundary of the host's own is left to stream. */
function touch(children: ReactNode): void {
  Children.forEach(children, (child) => {
    if (isValidElement<{ children?: ReactNode }>(child) && child.type !== Suspense)
      touch(child.props.children);
  });
}

/** Suspends while a child is on its way, for a short time at most. */
export function waitBrieflyFor(children: ReactNode): void {
  if (typeof children !== "object" || children === null) return;
  try {
    touch(children);
  } catch (thrown) {
    // An error comes again when the child is rendered.
    if (typeof Object(thrown).then !== "function") return;
    const deadline = deadlines.get(children) ?? performance.now() + PATIENCE_MS;
    const left = deadline - performance.now();
    deadlines.set(children, deadline);
    if (left <= 0) return;
    throw new Promise((resolve) => {
      setTimeout(resolve, left);
      (thrown as PromiseLike<unknown>).then(resolve, resolve);
    });
  }
}
