import { catchRefusal } from "../common/messages/refusal.js";
import { isRemote } from "../common/url/address.js";
import type { LoadTarget, Rendering } from "../core/graph.js";
import { Importer } from "../core/policy/dependencies.js";
import type { Policy } from "../core/policy/policy.js";
import { judgeUrl } from "../core/policy/route.js";
import { refuseImportByPrelinked } from "../core/prelinked/checks.js";
import { assetSiteOf } from "../core/program.js";
import { isPrelinkedUrl, withoutVersion } from "../core/version-urls.js";
import { type ImportingModule, importingUnder, type WalkRequest } from "../core/walk.js";
import type { ImportRequest, Mode } from "../protocol/requests.js";
import type { Freshness } from "../sources/attempt.js";
import type { Loaded } from "./generation.js";

type LoadedView = Pick<Loaded, "versions" | "revoked">;

/** An import as the gate gets it: from a program's hooks, from a build plugin, or from a command. */
export interface GateRequest extends ImportRequest {
  /** Where the importer runs. The default is the server. */
  loadTarget?: LoadTarget;
  /** Set for a `fetch` of a file. */
  asset?: { isNamed: boolean };
  /** Set for a `remoteComponent()`. */
  rendering?: Rendering;
}

const STATIC: Freshness = { keepsVersion: true, allowsStale: true };

/** How fresh the answer to a program's import must be. */
export function freshnessOf(request: ImportRequest): Freshness {
  const byMode: Record<Mode, Freshness> = {
    static: STATIC,
    entry: STATIC,
    worker: STATIC,
    dynamic: { allowsStale: true },
    require: STATIC,
    poll: { alwaysRevalidates: true },
    "last-good": { lastGood: request },
  };
  return byMode[request.mode];
}

/** The request as the core takes it, with the importer's rights under `policy`. */
export function toCoreRequest(policy: Policy, loaded: LoadedView, request: GateRequest): WalkRequest {
  const { specifier, type, parent, mode, asset, rendering, loadTarget = "server" } = request;
  return {
    site: asset
      ? { ...assetSiteOf(specifier), isGuess: !asset.isNamed }
      : {
          specifier,
          type,
          dynamic: mode !== "static",
          offset: 0,
          isWorker: mode === "worker",
          // Node gives the working folder as the parent of an `--import`.
          isEntry: mode === "entry" || (parent?.startsWith("file:") && parent.endsWith("/")),
          isRequire: mode === "require",
        },
    importing: catchRefusal(() => importingModuleAt(policy, loaded, parent)),
    loadTarget,
    rendering,
    sandbox: request.isSandbox ? "required" : undefined,
    requester: parent?.startsWith("file:") ? parent : loaded.versions.at(parent)?.requester,
  };
}

/** The module that Node knows by `parent`. Throws a refusal when that is remote, and the policy does not allow it. */
export function importingModuleAt(
  policy: Policy,
  { versions, revoked }: LoadedView,
  parent: string | undefined,
): ImportingModule {
  if (parent === undefined || !isRemote(parent))
    return { importer: Importer.local(policy, parent), compartment: undefined };
  if (isPrelinkedUrl(parent)) throw refuseImportByPrelinked(withoutVersion(parent));
  const instance = versions.at(parent);
  // A remote module that the gate did not admit was loaded by another hook, and has the rights of its URL.
  if (!instance)
    return { importer: Importer.remote(policy, judgeUrl(policy, parent)), compartment: undefined };
  // Revoked code cannot be unloaded, but it gets nothing more.
  revoked.check(policy, instance);
  return importingUnder(policy, { importer: instance.module.importer, compartment: instance.compartment });
}
