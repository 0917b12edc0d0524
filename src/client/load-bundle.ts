import * as React from "react";
import * as jsxRuntime from "react/jsx-runtime";
import * as ReactDOM from "react-dom";
import { type BundleFactory, type Marker, REGISTRY } from "./marker.js";

type Exports = Record<string, unknown>;

const asCommonJs = (namespace: Exports): Exports => ({
  ...(namespace.default as Exports),
  ...namespace,
  default: undefined,
});

function hostPackages(): Exports {
  const runtime = asCommonJs(jsxRuntime);
  const jsxDEV = (type: never, props: never, key: never, isStatic: boolean): unknown =>
    (isStatic ? jsxRuntime.jsxs : jsxRuntime.jsx)(type, props, key);
  return {
    react: asCommonJs(React),
    "react-dom": asCommonJs(ReactDOM),
    "react/jsx-runtime": runtime,
    "react/jsx-dev-runtime": { ...runtime, jsxDEV },
  };
}

const loads = new Map<string, Promise<Exports>>();

function registered(name: string): BundleFactory | undefined {
  return (Reflect.get(globalThis, REGISTRY) as Map<string, BundleFactory> | undefined)?.get(name);
}

/** A bundle's exports. It runs once however many components use it, and a failure is not remembered. */
export function loadBundle(marker: Marker, nonce: string | undefined): Promise<Exports> {
  const pageNonce = nonce ?? document.querySelector<HTMLScriptElement>("script[nonce]")?.nonce;
  const load =
    loads.get(marker.name) ??
    findFactory(marker, pageNonce).then((factory) => factory(hostPackages(), pageNonce));
  loads.set(marker.name, load);
  load.catch(() => loads.delete(marker.name));
  return load;
}

/** The server's script may have failed before anyone listened, and one that React inserts never runs. So this adds its own. */
function findFactory({ name, src, integrity }: Marker, nonce: string | undefined): Promise<BundleFactory> {
  return new Promise((resolve, reject) => {
    const script = document.createElement("script");
    const settle = (): void => {
      const factory = registered(name);
      script.remove();
      if (factory) resolve(factory);
      else reject(new Error(`The script ${src} did not load, or does not match its integrity hash.`));
    };
    if (registered(name)) {
      settle();
      return;
    }
    Object.assign(script, {
      src,
      integrity,
      crossOrigin: "anonymous",
      nonce: nonce ?? "",
      onload: settle,
      onerror: settle,
    });
    document.head.append(script);
  });
}
