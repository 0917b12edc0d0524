// The lock file of webpack's `experiments.buildHttp`, which Next.js keeps as next.lock/lock.json.

import { isRecord } from "../../common/json/json.js";
import { printable } from "../../common/messages/printable.js";
import { Problem } from "../../common/messages/problem.js";
import { redactUrl } from "../../common/messages/redact.js";
import { catchRefusal, isRefusal } from "../../common/messages/refusal.js";
import { type Address, addressOf, looksRemote } from "../../common/url/address.js";
import { hasSecret } from "../../common/url/secrets.js";
import { detectFormat, formatByExtension } from "../../core/format.js";
import type { PolicyEntry } from "../../core/policy/document.js";
import type { Policy } from "../../core/policy/policy.js";
import { integrityFlaw } from "../../policy/integrity-flaw.js";
import type { Conversion } from "./conversion.js";
import { addPin } from "./deno-lock.js";

interface Locked {
  url: Address;
  /** Where the server's redirects ended. */
  resolved: Address;
  integrity: string;
  contentType: string | undefined;
}

export function convertWebpackLock(
  conversion: Conversion,
  { version, ...entries }: Record<string, unknown>,
  file: string,
  policy: Policy,
): void {
  if (String(version) !== "1")
    throw new Problem(
      `${file} has the version ${JSON.stringify(version ?? null)}, and extmod reads version 1 of webpack's lock file. The policy is unchanged.`,
    );
  const locked = Object.entries(entries).flatMap(
    ([key, value]) => lockedOf(conversion, key, value, file) ?? [],
  );
  const pins = new Map<Address, string>();
  // webpack locks each URL by itself, so an older hash behind a redirect must not displace its target's own.
  const isDirect = ({ url, resolved }: Locked): number => Number(url === resolved);
  for (const { url, resolved, integrity, contentType } of locked.sort((a, b) => isDirect(b) - isDirect(a))) {
    // A presigned URL cannot be requested again, so its content is pinned under the URL before it.
    const home = hasSecret(resolved) ? url : resolved;
    if ((pins.get(home) ?? integrity) !== integrity) {
      conversion.note(url, "is left out: the lock file has another hash for the same module.");
      continue;
    }
    if (home !== resolved && !policy.ruleFor(resolved))
      conversion.note(
        url,
        `is redirected to a presigned URL, which needs a rule: extmod policy add-scope ${new URL(resolved).origin}/ --require-pin`,
      );
    if (home !== url) conversion.entries.push({ section: "resources", url, entry: { redirect: home } });
    if (!pins.has(home)) addPin(conversion, home, integrity, policy, formatOf(home, contentType));
    pins.set(home, integrity);
  }
}

function lockedOf(conversion: Conversion, key: string, value: unknown, file: string): Locked | undefined {
  const malformed = (flaw: string): Problem =>
    new Problem(
      `The entry ${printable(redactUrl(key))} in ${file} cannot be read. ${printable(flaw)} Delete the entry, and build again so that webpack writes it anew. The policy is unchanged.`,
    );
  if (!looksRemote(key)) return void conversion.note(`"${key}"`, "is left out: it is not an http(s) URL.");
  if (value === "no-cache" || value === "ignore" || (isRecord(value) && value.integrity === "ignore")) {
    const remark =
      "is left out: webpack keeps no hash for it. To allow it, run extmod policy pin on it, or extmod policy add-scope to keep it live.";
    return void conversion.note(key, remark);
  }
  const {
    resolved = key,
    integrity,
    contentType,
  } = isRecord(value) ? value : ({} as Record<string, unknown>);
  if (typeof integrity !== "string") throw malformed('It has no "integrity".');
  if (typeof resolved !== "string" || !looksRemote(resolved))
    throw malformed('Its "resolved" is not an http(s) URL.');
  const flaw = integrityFlaw(integrity);
  if (flaw) throw malformed(flaw);
  const type = typeof contentType === "string" ? contentType : undefined;
  return { url: addressOf(key), resolved: addressOf(resolved), integrity, contentType: type };
}

/** The format that the locked type says, where the URL does not. An image or a font is data, which never runs. */
function formatOf(url: Address, contentType: string | undefined): Pick<PolicyEntry, "format"> {
  const detected = catchRefusal(() => detectFormat([{ url, rule: { matches: [] } }], contentType));
  const format = isRefusal(detected) ? "data" : detected;
  // CommonJS runs only where someone has asked for that.
  return format === formatByExtension(url) || format === "commonjs" ? {} : { format };
}
