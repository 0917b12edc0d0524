import type { Instance } from "../core/graph.js";
import type { Policy } from "../core/policy/policy.js";
import { judgeUrl } from "../core/policy/route.js";
import { requireSsr } from "../core/server-rendering.js";
import type { Loaded } from "./generation.js";
import { reachableFrom } from "./versions.js";

/** Throws a refusal when a later policy revokes or denies a part of a component, or keeps it off the server. */
export function requireStillRenderable(policy: Policy, { revoked }: Loaded, root: Instance): void {
  for (const instance of reachableFrom(root, true)) {
    revoked.check(policy, instance);
    const { module, rendering, loadTarget } = instance;
    const hops = module.hops.map(({ url }) => judgeUrl(policy, url));
    if (rendering === "server") requireSsr(policy, { ...module, hops }, loadTarget);
  }
}
