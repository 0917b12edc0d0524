// A prelinked graph is a pinned graph as one ES module. Users' policies hold its hash, so its bytes never change.

import { withoutQuery } from "../../common/url/address.js";
import type { Content } from "../content.js";

/** One module of a prelinked graph. */
export interface Member {
  home: string;
  /** Set where its imports resolve elsewhere. */
  base?: string;
  digest: string;
  /** Its pin, where that is not `digest`. */
  pin?: string;
  size: number;
  /** What the policy said of how its bytes are read, if anything. */
  reading?: string;
  /** Its static imports, and where each led: to the member with that index, or to a built-in. */
  specifiers: string[];
  targets: (number | string)[];
  /** Each name that it exports, with the number of the variable that holds it. */
  exports: [string, number][];
}

interface Linked {
  /** The start of each name that `code` exports. */
  prefix: string;
  /** The first is the root. */
  members: Member[];
  code: string;
}

export interface PrelinkedGraph extends Linked {
  content: Content;
  /** The URL whose entry in the policy must have the hash of `content`. */
  root: string;
  /** The index of each member, by its `home`. */
  indexes: Map<string, number>;
}

/** This line is no JavaScript, so the file can never run as a module. */
const FIRST_LINE = "extmod unit 1\n";

/** That line, a line of JSON, and the code. */
export function encodePrelinked({ code, ...index }: Linked): Buffer {
  return Buffer.from(`${FIRST_LINE}${JSON.stringify(index)}\n${code}`);
}

/** Undefined when it is malformed, or of another version. */
export function decodePrelinked(content: Content): PrelinkedGraph | undefined {
  const { bytes } = content;
  if (bytes.toString("latin1", 0, FIRST_LINE.length) !== FIRST_LINE) return undefined;
  const end = bytes.indexOf("\n", FIRST_LINE.length);
  let index: Partial<Linked> | null;
  try {
    index = JSON.parse(bytes.toString("utf8", FIRST_LINE.length, end));
  } catch {
    return undefined;
  }
  const { prefix, members } = index ?? {};
  if (typeof prefix !== "string" || !Array.isArray(members) || !members[0] || !members.every(isMember))
    return undefined;
  const indexes = new Map<string, number>();
  members.forEach(({ home }, at) => void indexes.set(home, at));
  return { prefix, members, code: bytes.toString("utf8", end + 1), content, root: members[0].home, indexes };
}

function isMember(member: Member | null): boolean {
  return (
    typeof member?.home === "string" &&
    typeof member.digest === "string" &&
    Array.isArray(member.specifiers) &&
    Array.isArray(member.targets) &&
    Array.isArray(member.exports)
  );
}

export function memberAt({ members, indexes }: PrelinkedGraph, home: string): Member | undefined {
  return members[indexes.get(home) ?? -1];
}

/** The name under which a signature lists the prelinked graph that starts at `root`. */
export function prelinkedSubject(root: string): string {
  return `${withoutQuery(root)}?extmod-unit`;
}
