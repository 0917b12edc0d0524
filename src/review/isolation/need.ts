import { hasUserInfo, hrefOf, looksRemote, withoutQuery } from "../../common/url/address.js";
import type { Grants } from "../../core/policy/document.js";
import { type GrantKind, isGranted } from "../../core/policy/isolation/grants.js";
import { isCheckedGlobal } from "../../core/policy/isolation/powers.js";
import { looksHarmless } from "./secrets.js";

/** One power that code appears to use. */
export interface Need {
  kind: GrantKind;
  name: string;
}

/** For a URL or a variable that the code computes. No grant has this name. */
export const UNKNOWN = "*";

export function isMet(grants: Required<Grants>, { kind, name }: Need): boolean {
  // The host's own `process` and `fetch` have no limits.
  if (kind !== "globals" && grants.globals.includes(kind === "env" ? "process" : "fetch")) return true;
  return name === UNKNOWN ? grants[kind].length > 0 : isGranted(grants, kind, name);
}

/** Whether it may be granted without asking. */
export function isSafe({ kind, name }: Need): boolean {
  return kind === "globals"
    ? isCheckedGlobal(name)
    : kind === "env" && name !== UNKNOWN && looksHarmless(name);
}

/** The narrowest `fetch` grant that covers `text`. Undefined when that is no URL to grant. */
export function fetchGrantFor(text: string): string | undefined {
  const url = looksRemote(text) ? hrefOf(text) : undefined;
  return url === undefined || hasUserInfo(url) || url.includes("*") ? undefined : withoutQuery(url);
}

export function withGrant(grants: Required<Grants>, { kind, name }: Need): Required<Grants> {
  return { ...grants, [kind]: [...grants[kind], name] };
}
