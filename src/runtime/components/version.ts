import { hash } from "node:crypto";
import type {
  AdmittedComponent,
  ComponentVersion,
  Definition,
  ServedFile,
  ServerCode,
} from "../../protocol/components.js";

/** One version of one export. It is `good` once it has rendered on the server, or at once if it is for browsers only. */
export class Version implements ServerCode {
  readonly described: ComponentVersion;
  admitted: AdmittedComponent;
  state: "untried" | "good" | "failed" | "withdrawn";
  failedAt = 0;
  /** What has been said of its failure. */
  warning: string | undefined;
  /** These must live as long as the version does. */
  definitions: Definition[] = [];
  readonly #onOutcome: (version: Version, failure?: { error: unknown }) => void;

  constructor(
    admitted: AdmittedComponent,
    { specifier, exportName }: { specifier: string; exportName: string },
    onOutcome: (version: Version, failure?: { error: unknown }) => void,
  ) {
    const { bundle, isSsr: ssr } = admitted;
    // The same in every process, so that one can render what another has put in a cache.
    const version = hash("sha256", JSON.stringify([specifier, exportName, bundle, ssr])).slice(0, 16);
    // Every request gets the same object.
    this.described = Object.freeze({
      ...bundle,
      entry: Object.freeze(bundle.entry),
      export: exportName,
      version,
      ssr,
    });
    this.admitted = admitted;
    this.state = ssr ? "untried" : "good";
    this.#onOutcome = onOutcome;
  }

  get styles(): ServedFile[] {
    return this.admitted.styles;
  }

  get isUsable(): boolean {
    return this.state !== "withdrawn" && Date.now() < (this.admitted.expires ?? Number.POSITIVE_INFINITY);
  }

  report(failure?: { error: unknown }): void {
    const state = failure ? "failed" : "good";
    if (this.state === state || this.state === "withdrawn") return;
    this.state = state;
    this.failedAt = performance.now();
    this.#onOutcome(this, failure);
  }
}
