import { hash } from "node:crypto";
import type { ContentSource, Signature } from "../audit/record.js";
import type { Address } from "../common/url/address.js";
import type { Importer } from "../policy/dependencies.js";
import type { Format } from "../policy/document.js";
import { type Hop, isPinned } from "../policy/route.js";
import { Program } from "../source/program.js";
import { type Entry, NO_ENTRY } from "../store/entry.js";
import { Content } from "../verify/content.js";

/** Bytes that may be what an address holds, and how they came. Nothing about them is checked yet. */
export interface Copy {
  /** What was requested, or would be: where the policy's own redirects end. */
  address: Address;
  content: Content;
  entry: Entry;
  source: ContentSource;
  /** Rises with each download, and is 0 for what comes from disk. */
  serial: number;
  /** The store holds the content already. */
  stored: boolean;
  /** For a download: the server's redirects, with the queries that `entry` leaves out. */
  exactHops?: string[];
  /** What a pack lists as its static imports. */
  hint?: string[];
  /** What a verified head says of it, in a scope with releases. */
  listing?: { sequence: number; contentId: string; format: Format; signedBy: Signature[] };
}

/** A field that a pin lacks, so that the origin has a say in it. */
export type Opening = "format" | "charset" | "base";

/** What a module is. Two routes lead to one module only when all of this is equal. */
export interface Identity {
  /** What Node knows it by. For a pinned module, it is the address that has the pin. */
  home: Address;
  /** Where its relative imports resolve. `import.meta.url`, messages and the log give this. */
  url: Address;
  content: Content;
  /** Its code, in its format and charset. */
  program: Program;
  /** Its rights, which follow from `home` and `url`. */
  importer: Importer;
  open: Opening[];
  /** The `contentId` of its release, if it can import later. That must be from the same release. */
  release?: string;
}

/** A copy that has passed its pins, its signatures and the lock file. Each is one decision. */
export interface Module extends Identity {
  copy: Copy;
  hops: Hop[];
  /** A pin settles the content before any request, so it can never change. */
  settled: boolean;
  signedBy: Signature[] | undefined;
  /** The other hash that the lock file held for it. */
  replacesLock: string | undefined;
}

/** Where a server redirected a module after its home. */
export function hopsPastHome({ hops, home }: Module): Hop[] {
  return hops.slice(hops.findIndex(({ url }) => url === home) + 1);
}

/** The hops whose rules say what a module may do. Where a server sends a pin changes nothing of it. */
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

let nothing: Pick<Module, "content" | "program"> | undefined;

/** A module's place and rights, with neither its bytes nor its code. */
export function withoutCode(module: Module): Module {
  const bytes = Buffer.alloc(0);
  nothing ??= {
    content: new Content(bytes),
    program: new Program(bytes, { format: "data", charset: "utf-8", isStated: true }, ""),
  };
  return {
    ...module,
    ...nothing,
    copy: { ...module.copy, content: nothing.content, entry: NO_ENTRY, hint: undefined },
  };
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
