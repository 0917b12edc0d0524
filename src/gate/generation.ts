import type { Module } from "../core/module.js";
import type { Policy } from "../core/policy/policy.js";
import type { Environment } from "../core/ports.js";
import type { ReleaseManifest } from "../core/release/scope.js";
import { Verifier } from "../core/verifier.js";
import { prelinkedRoots } from "../policy/prelinked.js";
import type { AcceptedVersions } from "../sources/last-good.js";
import { type LoadedPrelinked, PrelinkedSource } from "../sources/prelinked.js";
import type { ReleaseBindings } from "../sources/release/choice.js";
import { SourceSet } from "../sources/sources.js";
import type { Stores } from "../sources/stores.js";
import type { LockStore } from "../store/lock-file.js";
import type { AuditLog } from "./audit-log.js";
import type { RevokedCode } from "./revoked-code.js";
import type { Versions } from "./versions.js";

/** What the process has loaded. Node cannot unload it, so it outlasts any one policy. None of it is a verdict. */
export interface Loaded {
  versions: Versions;
  prelinked: LoadedPrelinked;
  releases: ReleaseBindings;
  accepted: AcceptedVersions;
  revoked: RevokedCode;
  /** The assets that the log shows to have been left to the network. */
  ungatedAssets: Set<string>;
}

/** What the gate works with. It opens none of this itself. */
export interface GateParts {
  stores: Stores;
  environment: Environment;
  auditLog: AuditLog;
  lockFile: LockStore | undefined;
  wantsSourceMaps: boolean;
  /** False when an option needs each module by itself. */
  mayUsePrelinked: boolean;
}

/** One policy, with every verdict that has been reached under it. To replace the policy is to drop this object. */
export class Generation {
  readonly policy: Policy;
  readonly verifier: Verifier;
  readonly sources: SourceSet;
  /** Undefined when no import can use a prelinked graph. */
  readonly prelinked: PrelinkedSource | undefined;
  /** The modules and the release manifests that are in the audit log already. */
  readonly recorded = new WeakSet<Module | ReleaseManifest>();
  /** The same for what report-only baselines would have denied. */
  readonly reported = new Set<string>();

  /** `onChange` hears that an earlier answer has stopped being the right one. */
  constructor(policy: Policy, parts: GateParts, loaded: Loaded, onChange: () => void) {
    this.policy = policy;
    this.verifier = new Verifier(policy, parts.environment, parts.lockFile?.open(policy));
    this.sources = new SourceSet(parts.stores, this.verifier, loaded, onChange);
    if (!parts.mayUsePrelinked || prelinkedRoots(policy).length === 0) return;
    const hasInstance = (url: string): boolean => loaded.versions.at(url) !== undefined;
    this.prelinked = new PrelinkedSource(this.sources.context, loaded.prelinked, hasInstance);
  }
}
