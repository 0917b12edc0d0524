// The checks on the bytes: what they are, where their imports resolve, and whose rights they have.

import type { Address } from "../common/url/address.js";
import { addressOf, folderOf, isRelative, isRemote, resolvePlain } from "../common/url/address.js";
import { compilerOptionsAlong, fieldAlong } from "./format.js";
import type { Copy, Identity, UnpinnedAttribute } from "./module.js";
import { emptyContent, type Provenance } from "./module.js";
import { Importer } from "./policy/dependencies.js";
import { isPin } from "./policy/document.js";
import type { Policy } from "./policy/policy.js";
import type { Hop } from "./policy/route.js";
import { lastingEnd, lastOf, pinnedStretch, signedHop } from "./policy/route.js";
import type { ImportSite, Parser, Program } from "./program.js";
import { listedReading, liveReading, needsCharset, pinnedReading, settledFormat } from "./reading.js";
import { candidatesOf } from "./requires.js";

export function identify(
  policy: Policy,
  parser: Parser,
  { hops, signedBy, listing }: Omit<Provenance, "wouldDeny">,
  { content, entry, listedImports }: Pick<Copy, "content" | "entry" | "listedImports">,
): Identity {
  const { bytes } = content;
  const type = entry.headers["content-type"];
  const last = lastOf(hops);
  const pinned = pinnedStretch(hops);
  const compilerOptions = compilerOptionsAlong(policy, pinned ?? hops);
  if (pinned) {
    const { url: home } = lastOf(pinned);
    const reading = { ...pinnedReading(bytes, pinned, hops, type, parser), compilerOptions };
    const program = parser.parse(bytes, reading, home, listedImports);
    const unpinned = unpinnedAttributesOf(policy, pinned, { content, program });
    const importer = importerAlong(policy, unpinned.includes("base") ? hops : pinned);
    return { home, url: importer.url as Address, content, program, importer, unpinned };
  }

  const reading = listing
    ? listedReading(bytes, hops, listing.format)
    : liveReading(bytes, hops, type, signedBy !== undefined, parser);
  const program = parser.parse(bytes, { ...reading, compilerOptions }, last.url);
  const importer = importerAlong(policy, hops);
  // Where a redirect changes nothing of its rights, it is the same module as a direct import of the target gets.
  const direct = importer.owner === last.url ? importer : Importer.remote(policy, last);
  const isDirect = direct === importer || direct.agreesWith(importer, program.imports);
  const home = isDirect ? lastingEnd(hops).url : (importer.owner as Address);
  const own = isDirect ? direct : importer;
  return { home, url: own.url as Address, content, program, importer: own, unpinned: [] };
}

/** A module has the rights of the URL that pins it or demands its signature, wherever a server redirects it. */
export function importerAlong(policy: Policy, hops: Hop[]): Importer {
  const pinned = pinnedStretch(hops);
  return Importer.remote(policy, pinned ? lastOf(pinned) : signedHop(hops), lastOf(hops).url);
}

/** The identity of a module whose bytes are not at hand. */
export function identifyOutline(policy: Policy, hops: Hop[], program: Program): Identity {
  const importer = importerAlong(policy, hops);
  const home = importer.owner as Address;
  return { home, url: importer.url as Address, content: emptyContent(), program, importer, unpinned: [] };
}

/** What the pin at the end of `own` leaves to the origin. Without `module`, it lists all that may be left. */
export function unpinnedAttributesOf(
  policy: Policy,
  own: Hop[],
  module?: Pick<Identity, "content" | "program">,
): UnpinnedAttribute[] {
  const unpinned: UnpinnedAttribute[] = [];
  if (!settledFormat(own)) unpinned.push("format");
  const isText = module && !["wasm", "data"].includes(module.program.format);
  if (isText && !fieldAlong(own, "charset") && needsCharset(module.content.bytes)) unpinned.push("charset");
  if (isBaseUnpinned(policy, lastOf(own), module?.program)) unpinned.push("base");
  return unpinned;
}

function namesOf({ specifier = "", isRequire }: ImportSite): string[] {
  return isRequire ? candidatesOf(specifier) : [specifier];
}

/** A pin fixes where its imports resolve by `base`, or by a map of its own whose relative imports are all pinned. */
function isBaseUnpinned(policy: Policy, { url, rule }: Hop, program: Program | undefined): boolean {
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
    !site.dynamic && namesOf(site).every((name) => map[name] === undefined && leadsToNoPin(name));
  // `staticImports` may come from a pack, which is not trusted, so the code itself must show the import too.
  return program?.staticImports.some(isUnlisted) === true && program.imports.some(isUnlisted);
}
