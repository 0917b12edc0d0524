"use client";
// `extmod/client`
export { shareModules } from "./load-component.js";
export { Remote, type RemoteProps } from "./remote.js";
export type { RemoteComponent } from "./remote-component.js";
export { ExtmodSuspense } from "./suspense.js";
export type { ExtmodSuspenseProps } from "./suspense-props.js";
