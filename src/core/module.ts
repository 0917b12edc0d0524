import { hash } from "node:crypto";
import type { ContentSource, Signature } from "../audit/record.js";
import { type Entry, NO_ENTRY } from "../common/cache-entry.js";
import type { Address } from "../common/url/address.js";
import type { ExtmodErrorCode } from "../errors.js";
import { Content } from "./content.js";
import type { Importer } from "./policy/dependencies.js";
import type { Format } from "./policy/document.js";
import { type Hop, isPinned, lastOf } from "./policy/route.js";
import type { PrelinkedGraph } from "./prelinked/format.js";
import type { Program } from "./program.js";
import { emptyProgram } from "./program.js";

/** What a source supplies for a URL: bytes, and how they came. Nothing about them is checked yet. */
export interface Copy {
  /** The URL that was requested, or would be: where the policy's own redirects end. */
  address: Address;
  content: Content;
  /** What the server answered. */
  entry: Entry;
  source: ContentSource;
  /** Rises with each download, and is 0 for what comes from disk. */
  serial: number;
  /** The store holds the content already. */
  stored: boolean;
  /** For a download: the server's redirects, with the queries that `entry` leaves out. */
  exactHops?: string[];
  /** The static imports that a pack lists for it. */
  listedImports?: string[];
  /** An earlier copy that the origin has confirmed, which saves checking the same bytes again. */
  confirms?: Copy;
  /** In a scope with releases: the manifest that is said to list it. */
  manifest?: Content;
  /** Set when the module's own bytes are not at hand, and `content` is empty. */
  outline?: Outline;
}

export interface PrelinkedOutline {
  prelinked: PrelinkedGraph;
  /** The bytes that it was linked from. They are supplied only where a revocation needs another hash of them. */
  original?: Content;
}

/** What is known of a module without its bytes. */
export type Outline =
  /** Its code is in a prelinked graph. This is the only outline that can be allowed. */
  | PrelinkedOutline
  /** A command asks what the policy alone says of it, if it has these imports. */
  | { imports: string[] };

/** A field that a pin lacks, so that the origin has a say in it. */
export type UnpinnedAttribute = "format" | "charset" | "base";

/** What a module is. Two URLs lead to one module only when all of this is equal. */
export interface Identity {
  /** The URL that Node knows it by. For a pinned module, it is the URL that has the pin. */
  home: Address;
  /** Where its relative imports resolve. `import.meta.url`, messages and the log give this. */
  url: Address;
  content: Content;
  /** Its code, in its format and charset. */
  program: Program;
  /** Its rights, which follow from `home` and `url`. */
  importer: Importer;
  unpinned: UnpinnedAttribute[];
  /** The `contentId` of its release, if it can import later, because that import must get the same release. */
  release?: string;
}

/** What a verified release manifest says of one file. */
export interface Listing {
  sequence: number;
  contentId: string;
  format: Format;
  signedBy: Signature[];
}

/** What the checks on a copy's route and digest have established. */
export interface Provenance {
  /** Every URL on the way to the content, with the server's redirects. */
  hops: Hop[];
  /** Undefined when no signature is demanded, or none could be checked. */
  signedBy: Signature[] | undefined;
  listing?: Listing;
  /** The other hash that the lock file held for it. */
  replacesLock?: string;
  /** The code with which strict mode would have refused it. */
  wouldDeny: ExtmodErrorCode | undefined;
}

/** A copy that has passed every check. Only the verifier makes one. */
export interface Module extends Identity, Provenance {
  copy: Copy;
  /** The hash and the size of its bytes, which a prelinked module has too. */
  digest: string;
  size: number;
  /** A pin fixes its content before any request, and it is in no release. */
  isImmutable: boolean;
  /** Set by a dry run: the specifier of the file that each `require` has led to, and those of its assets. */
  found?: { required: Map<string, string>; assets: string[] };
}

let empty: Content | undefined;

export function emptyContent(): Content {
  empty ??= new Content(Buffer.alloc(0));
  return empty;
}

export function outlineCopy(hops: Hop[], outline: Outline): Copy {
  const { url: address } = lastOf(hops);
  return {
    address,
    content: emptyContent(),
    entry: NO_ENTRY,
    source: "cache",
    serial: 0,
    stored: true,
    outline,
  };
}

/** The prelinked graph that holds the module's code, if one does. */
export function prelinkedGraphOf({ outline }: Copy): PrelinkedGraph | undefined {
  return outline && "prelinked" in outline ? outline.prelinked : undefined;
}

/** Where a server redirected a module after its home. */
export function hopsPastHome({ hops, home }: Module): Hop[] {
  return hops.slice(hops.findIndex(({ url }) => url === home) + 1);
}

/** The hops whose rules say what a module may do. A server's redirect after a pin has no say. */
export function ruledHops(module: Module): Hop[] {
  const { hops } = module;
  return hops.length > 1 && isPinned(hops) ? hops.slice(0, hops.length - hopsPastHome(module).length) : hops;
}

/** Equal where `isSameModule` holds, and small. */
export function fingerprintOf({ home, url, release, content, program }: Identity): string {
  const { format, charset, compilerOptions } = program;
  return hash(
    "sha256",
    JSON.stringify([home, url, release, content.digest, format, charset, compilerOptions]),
  );
}

/** A module's place and rights, with neither its bytes nor its code. */
export function withoutCode(module: Module): Module {
  const content = emptyContent();
  const { address, source, serial, stored } = module.copy;
  const copy = { address, content, entry: NO_ENTRY, source, serial, stored };
  return { ...module, content, program: emptyProgram(), copy };
}

export function isSameModule(a: Identity, b: Identity): boolean {
  return (
    a.home === b.home &&
    a.url === b.url &&
    a.release === b.release &&
    a.content.digest === b.content.digest &&
    a.program.format === b.program.format &&
    a.program.charset === b.program.charset &&
    a.program.code === b.program.code
  );
}
