// The one place that says what verified bytes are, and what a pin settles of that.

import type { Address } from "../common/url/address.js";
import { addressOf, folderOf, isRelative, isRemote, resolvePlain } from "../common/url/address.js";
import { Importer } from "../policy/dependencies.js";
import { isPin } from "../policy/document.js";
import type { Policy } from "../policy/policy.js";
import type { Hop } from "../policy/route.js";
import { lastingEnd, lastOf, pinnedStretch, signedHop } from "../policy/route.js";
import { fieldAlong } from "../source/format.js";
import { Program } from "../source/program.js";
import { listedReading, liveReading, needsCharset, pinnedReading, settledFormat } from "../source/reading.js";
import type { ImportSite } from "../source/scan.js";
import type { Copy, Identity, Opening } from "./module.js";

export function identify(
  policy: Policy,
  hops: Hop[],
  copy: Pick<Copy, "content" | "entry" | "hint" | "listing">,
  isSigned: boolean,
): Identity {
  const { content, entry, hint, listing } = copy;
  const type = entry.headers["content-type"];
  const last = lastOf(hops);
  const own = pinnedStretch(hops);
  const compilerOptions = fieldAlong(own ?? hops, "compilerOptions") ?? policy.document.compilerOptions;
  if (own) {
    const owner = lastOf(own);
    const program = new Program(
      content.bytes,
      { ...pinnedReading(content.bytes, own, hops, type), compilerOptions },
      owner.url,
      hint,
    );
    const open = openingsOf(policy, own, { content, program });
    const importer = Importer.remote(policy, owner, open.includes("base") ? last.url : owner.url);
    return { home: owner.url, url: importer.url as Address, content, program, importer, open };
  }

  const reading = listing
    ? listedReading(content.bytes, hops, listing.format)
    : liveReading(content.bytes, hops, type, isSigned);
  const program = new Program(content.bytes, { ...reading, compilerOptions }, last.url);
  const plain = Importer.remote(policy, last);
  const owner = signedHop(hops);
  const held = Importer.remote(policy, owner, last.url);
  const [home, importer] =
    owner === last || plain.agreesWith(held, program.imports) ? [lastingEnd(hops), plain] : [owner, held];
  return { home: home.url, url: importer.url as Address, content, program, importer, open: [] };
}

/** What the pin at the end of `own` leaves to the origin. Without the module, it is what may be left. */
export function openingsOf(
  policy: Policy,
  own: Hop[],
  module?: Pick<Identity, "content" | "program">,
): Opening[] {
  const open: Opening[] = [];
  if (!settledFormat(own)) open.push("format");
  const isText = module && !["wasm", "data"].includes(module.program.format);
  if (isText && !fieldAlong(own, "charset") && needsCharset(module.content.bytes)) open.push("charset");
  if (isBaseOpen(policy, lastOf(own), module?.program)) open.push("base");
  return open;
}

/** A pin says where it lies by `base`, or by a map of its own whose relative imports are all pinned beside it. */
function isBaseOpen(policy: Policy, { url, rule }: Hop, program: Program | undefined): boolean {
  const { base, dependencies = false } = rule;
  if (base !== undefined) return false;
  const folder = folderOf(url);
  const leadsToNoPin = (specifier: string): boolean => {
    const plain = resolvePlain(specifier, folder);
    if (plain === undefined && !isRelative(specifier)) return false;
    return !isPin(policy.resourceAt(plain ?? addressOf(specifier, url))?.entry);
  };
  const isLoose = ({ specifier }: ImportSite): boolean => specifier === undefined || leadsToNoPin(specifier);
  const map = policy.ownMapOf(url);
  if (!map) return program ? program.readsMeta || program.imports.some(isLoose) : dependencies !== false;
  // A URL in another folder that only a computed import can ask for was met behind a redirect.
  const isElsewhere = (key: string): boolean =>
    isRemote(key) &&
    !key.startsWith(folder) &&
    program?.computesImports === true &&
    program.imports.every(({ specifier }) => specifier !== key);
  for (const key in map) if (map[key] === true && (leadsToNoPin(key) || isElsewhere(key))) return true;
  const isUnlisted = (site: ImportSite): boolean =>
    !site.dynamic && map[site.specifier as string] === undefined && isLoose(site);
  // `staticImports` may be a hint, and no hint may open a pin.
  return program?.staticImports.some(isUnlisted) === true && program.imports.some(isUnlisted);
}
