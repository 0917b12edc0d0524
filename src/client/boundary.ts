import { Component, createElement, type ReactNode } from "react";

/** What a slot shows when it has no `errorFallback`. */
export const DEFAULT_ALERT: ReactNode = createElement(
  "span",
  { role: "alert", "data-extmod-error": "" },
  "This component could not be loaded.",
);

interface BoundaryProps {
  /** The children are tried again when this changes. */
  attempt: unknown;
  fallback?: ReactNode;
  onError?: (error: unknown) => void;
  children?: ReactNode;
}

interface BoundaryState {
  attempt: unknown;
  hasFailed: boolean;
}

/** React catches errors only in a class. */
export class Boundary extends Component<BoundaryProps, BoundaryState> {
  override state: BoundaryState = { attempt: this.props.attempt, hasFailed: false };

  static getDerivedStateFromProps({ attempt }: BoundaryProps, state: BoundaryState): BoundaryState {
    return attempt === state.attempt ? state : { attempt, hasFailed: false };
  }

  static getDerivedStateFromError(error: unknown): Partial<BoundaryState> {
    // Next.js throws these for `redirect()` and `notFound()`, and catches them further up.
    if (/^NEXT_(?:REDIRECT|HTTP_ERROR_FALLBACK|NOT_FOUND)/.test(Object(error).digest)) throw error;
    return { hasFailed: true };
  }

  override componentDidCatch(error: unknown): void {
    this.props.onError?.(error);
  }

  override render(): ReactNode {
    return this.state.hasFailed ? this.props.fallback : this.props.children;
  }
}
