// The public types of a remote component. They name nothing of React's, so that `extmod/server` needs no `@types/react`.

import type { EXTMOD_ERROR, ExtmodErrorCode } from "../errors.js";

declare global {
  /** `extmod types` lists each remote module here, by its URL and by its names in the import map. */
  interface ExtmodModules {}
}

/** What `remoteComponent` gives: plain JSON, to be passed to `Remote` on the server and in the browser. */
export interface RemoteComponent<Props = Record<string, unknown>> {
  /** Set when no version can be used. In production it has only the code, since browsers see it too. */
  readonly [EXTMOD_ERROR]?: { code: ExtmodErrorCode; reason: string; url?: string; hint?: string };
  /** Names the version. Its type carries the props, on a string so that a framework's loader types keep them. */
  readonly version?: string & { readonly props?: Props };
  /** Whether the server renders it. */
  readonly ssr?: boolean;
}

export interface RemoteComponentOptions<Name extends string = string> {
  /** The export that is the component. Default: `default`. */
  export?: Name;
  /** Milliseconds for which a version is used before the origin is asked again. Default: 1000. */
  interval?: number;
}

type PropsOfComponent<Component> = unknown extends Component
  ? Record<string, unknown>
  : Component extends
        | ((props: infer Props, ...rest: never[]) => unknown)
        | (new (
            props: infer Props,
            ...rest: never[]
          ) => unknown)
    ? Props
    : never;

/** The names that a module exports, where `extmod types` has declared it. */
export type ExportsOf<Url> = Url extends keyof ExtmodModules
  ? Exclude<keyof ExtmodModules[Url] & string, typeof EXTMOD_ERROR>
  : string;

export type PropsOf<Url, Name> = Url extends keyof ExtmodModules
  ? PropsOfComponent<ExtmodModules[Url][Name & keyof ExtmodModules[Url]]>
  : Record<string, unknown>;

/** A module with no default export needs the option `export`. */
export type OptionsFor<Url, Name extends string> =
  "default" extends ExportsOf<Url>
    ? [options?: RemoteComponentOptions<Name>]
    : [options: RemoteComponentOptions<Name> & { export: Name }];
