import { NO_ENTRY } from "../../common/cache-entry.js";
import { catchRefusal, isRefusal } from "../../common/messages/refusal.js";
import { identify } from "../../core/identity.js";
import type { Identity } from "../../core/module.js";
import type { Hop } from "../../core/policy/route.js";
import { firstPin, lastOf } from "../../core/policy/route.js";
import type { Gate } from "../../gate/gate.js";

/** What the store or the vendor folder holds for the pin on `hops`. Only its hash is checked. */
export function heldUnderPin(gate: Gate, hops: Hop[]): Identity | undefined {
  const { policy, store, vendor } = gate.sources.context;
  const { url: address } = lastOf(hops);
  const pin = firstPin(hops) as string;
  const { moduleBytes } = policy.limits;
  const content = store.readPinnedAt(address, pin, moduleBytes) ?? vendor?.read(address, moduleBytes);
  if (!content || content.mismatch(pin)) return undefined;
  const { environment } = gate.verifier;
  const identity = catchRefusal(() =>
    identify(policy, environment, { hops, signedBy: undefined }, { content, entry: NO_ENTRY }),
  );
  return isRefusal(identity) ? undefined : identity;
}
