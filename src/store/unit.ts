import { withoutQuery } from "../common/url/address.js";
import type { LinkedCode } from "../source/linked/link.js";

/** A pinned graph as one ES module, with what it was linked from. It counts only under its hash in the policy. */
export interface Unit extends Omit<LinkedCode, "exports"> {
  /** The first is the root. */
  members: Member[];
}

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
  exports: LinkedCode["exports"][number];
}

/** It is no JavaScript, so a unit never runs as a module. */
const FIRST_LINE = "extmod unit 1\n";

/** That line, a line of JSON, and the code. */
export function encodeUnit({ code, ...index }: Unit): Buffer {
  return Buffer.from(`${FIRST_LINE}${JSON.stringify(index)}\n${code}`);
}

/** Throws where it is malformed. */
export function decodeUnit(bytes: Buffer): Unit {
  if (bytes.toString("latin1", 0, FIRST_LINE.length) !== FIRST_LINE)
    throw new Error("it is no unit of version 1");
  const end = bytes.indexOf("\n", FIRST_LINE.length);
  return {
    ...JSON.parse(bytes.toString("utf8", FIRST_LINE.length, end)),
    code: bytes.toString("utf8", end + 1),
  };
}

/** The name under which a signature lists the unit that starts at `root`. */
export function unitSubject(root: string): string {
  return `${withoutQuery(root)}?extmod-unit`;
}
