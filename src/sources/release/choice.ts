import type { ContentSource } from "../../audit/record.js";
import type { Refusal } from "../../common/messages/refusal.js";
import type { Address } from "../../common/url/address.js";
import type { ReleaseManifest, ReleaseScope } from "../../core/release/scope.js";
import type { Checkpoints } from "./checkpoints.js";

/** The release that one walk takes a scope's modules from. */
export interface Choice {
  manifest: ReleaseManifest;
  source: ContentSource;
  /** Until when it may be chosen again with no request. */
  freshUntil: number;
  /** Why the release that the origin has begun to serve is not taken. */
  heldBack?: Refusal;
  /** The origin is down, so nothing newer is known of. */
  isOutage?: boolean;
}

export interface UsedRelease extends Choice {
  scope: ReleaseScope;
  checkpoints: Checkpoints;
}

/** Running code may still import from its own release. That must hold under a new policy too. */
export interface ReleaseBindings {
  /** By `contentId`. */
  running: Map<string, Binding>;
  /** The app's own static imports are one graph too. This has its `contentId` for each scope's base URL. */
  ofApp: Map<Address, string>;
}

export interface Binding {
  /** The newest manifest that lists exactly these files. */
  manifest: ReleaseManifest;
  loaded: Set<Address>;
}

/** Finds one earlier release of a scope. Throws a refusal when that no longer verifies. */
export type ReleaseFinder = (scope: ReleaseScope, checkpoints: Checkpoints) => ReleaseManifest | undefined;
