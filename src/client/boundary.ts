import { Component, type ReactNode } from "react";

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

  static getDerivedStateFromError(): Partial<BoundaryState> {
    return { hasFailed: true };
  }

  override componentDidCatch(error: unknown): void {
    this.props.onError?.(error);
  }

  override render(): ReactNode {
    return this.state.hasFailed ? this.props.fallback : this.props.children;
  }
}
