import { createRequire } from "node:module";
import path from "node:path";
import type { ReactElement } from "react";
import { escapeHtml } from "../common/messages/html.js";
import { printable } from "../common/messages/printable.js";
import { systemCodeOf } from "../common/messages/problem.js";
import type { ClientBundle, ServedScript } from "../protocol/components.js";
import { MARKER_ATTRIBUTE, type Marker, PENDING_ATTRIBUTE } from "./marker.js";
import { encodeProps } from "./props.js";

export interface ClientModule {
  proxyUrl: string;
  /** The module's URL, for messages. */
  label: string;
  projectDirs: string[];
}

type Props = Record<string, unknown> & { nonce?: string };

/** The components that stand for a client module's exports on the server. Bundling starts now, and nothing waits for it. */
export function componentsOf(
  about: ClientModule,
  build: Promise<ClientBundle>,
): (name: string) => (props: Props) => ReactElement {
  const module = new ServerSide(about, build);
  return (exportName) => module.render.bind(module, exportName);
}

class ServerSide {
  readonly #about: ClientModule;
  readonly #building: Promise<void>;
  readonly #warned = new Set<string>();
  #outcome: { bundle: ClientBundle } | { error: unknown } | undefined;
  #react: typeof import("react") | undefined;

  constructor(about: ClientModule, build: Promise<ClientBundle>) {
    this.#about = about;
    this.#building = build.then(
      (bundle) => {
        this.#outcome = { bundle };
      },
      (error: unknown) => {
        this.#outcome = { error };
      },
    );
  }

  render(exportName: string, given: Props): ReactElement {
    const { createElement, Suspense } = this.#hostReact();
    const fallback = createElement("span", { hidden: true, [PENDING_ATTRIBUTE]: "" });
    return createElement(Suspense, { fallback }, createElement(this.#script, { exportName, given }));
  }

  readonly #script = ({
    exportName,
    given: { nonce, ...props },
  }: {
    exportName: string;
    given: Props;
  }): ReactElement => {
    // React 18 has no `use`, and every renderer suspends on a thrown promise.
    if (!this.#outcome) throw this.#building;
    if ("error" in this.#outcome) throw this.#outcome.error;
    const { bundle } = this.#outcome;
    const marker: Marker = {
      ...bundle,
      exportName,
      props: encodeProps(props, (prop) => this.#warnOfSkipped(prop)),
    };
    // As markup, since React would hoist an async script out of its place, or warn of it.
    const markup = {
      dangerouslySetInnerHTML: { __html: scriptTag(bundle.entry, nonce) },
      suppressHydrationWarning: true,
    };
    return this.#hostReact().createElement("span", {
      hidden: true,
      [MARKER_ATTRIBUTE]: JSON.stringify(marker),
      ...markup,
    });
  };

  #warnOfSkipped(prop: string): void {
    const name = printable(prop.split(".", 2).join("."));
    if (this.#warned.has(name)) return;
    this.#warned.add(name);
    process.emitWarning(
      `${name} of ${this.#about.label} holds something that is not data, so the browser does not get that.`,
      "ExtmodWarning",
    );
  }

  #hostReact(): typeof import("react") {
    this.#react ??= requireReact(this.#about);
    return this.#react;
  }
}

function scriptTag({ src, integrity }: ServedScript, nonce: string | undefined): string {
  const nonceAttribute = nonce ? ` nonce="${escapeHtml(String(nonce))}"` : "";
  return `<script async src="${escapeHtml(src)}" integrity="${integrity}" crossorigin="anonymous"${nonceAttribute}></script>`;
}

function requireReact({ projectDirs, label }: ClientModule): typeof import("react") {
  for (const folder of projectDirs) {
    try {
      return createRequire(path.join(folder, "package.json"))("react");
    } catch (error) {
      if (systemCodeOf(error) !== "MODULE_NOT_FOUND") throw error;
    }
  }
  throw new Error(
    `${label} is a React client module, and React is not installed. Run: npm install react react-dom`,
  );
}
