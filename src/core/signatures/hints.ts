import { shellWord } from "../../common/messages/refusal.js";
import { shortPath } from "../../common/relative-paths.js";
import { isRemote, splitUrl } from "../../common/url/address.js";
import type { ExtmodErrorCode } from "../../errors.js";
import { isPin } from "../policy/document.js";
import type { SignatureDemand } from "../policy/signature-demands.js";
import type { BundleFile } from "./sigstore.js";

/** How to meet a demand. `bundle` is the one that failed it, if there is one. */
export function signingHint(code: ExtmodErrorCode, demand: SignatureDemand, bundle?: BundleFile): string {
  const fix = howToSign(demand, bundle);
  return code === "SIGNER_UNTRUSTED" && demand.layer.name === undefined
    ? `${fix} (only if you trust the other signer, as after a key rotation: extmod policy add-signer, and list the name under "signers")`
    : fix;
}

/** The command that made the bundle, since any other would put a bundle of another kind in its place. */
function howToSign(demand: SignatureDemand, bundle: BundleFile | undefined): string {
  const { hop, threshold, location, isForReplacement } = demand;
  if (hop.rule.releases && !isForReplacement)
    return `Ask the publisher to sign the release: extmod publish FOLDER${threshold > 1 ? " --cosign" : ""} --key KEY --out SITE`;
  const sign = threshold > 1 ? "extmod sign --append" : "extmod sign";
  const isLocal = !isRemote(location);
  const out = `--key KEY --out ${shellWord(isLocal ? shortPath(location) : (splitUrl(location)[1].split("/").at(-1) as string))}`;
  if (isForReplacement) return `Review the policy, then run: ${sign} --pins ${out}`;
  const signed = bundle?.statements.map((statement) => statement?.covers).findLast(Boolean);
  const isNamed = hop.rule.bundle !== undefined;
  if (signed ? signed.kind === "folder" : isNamed && !isLocal && !bundle)
    return `Ask the publisher to check the folder and sign it: ${sign} FOLDER --base-url ${shellWord(signed?.kind === "folder" ? signed.url : "URL")} ${out}`;
  if (signed || (isLocal && !bundle)) {
    const review = isPin(hop.rule)
      ? "Review the pins,"
      : `Pin it with extmod policy pin ${shellWord(hop.url)} and`;
    return `${review} then run: ${sign} --pins ${out}`;
  }
  return `Ask the publisher to sign this content: ${sign} FILE ${isNamed ? out : "--key KEY"}`;
}

/** The command that signs the pins into the file `bundle`. */
export function signCommand(bundle: string): string {
  return `extmod sign --pins --key KEY --out ${shellWord(shortPath(bundle))}`;
}

export const UNFINISHED_UPLOAD =
  "If an upload is under way, wait for it. Otherwise ask the publisher to upload the site again.";
