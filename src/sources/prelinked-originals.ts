// A prelinked graph lists only the SHA-384 of each module that it was linked from. Whatever needs another hash
// of those modules gets it here.

import type { OtherHashes } from "../audit/record.js";
import { Content } from "../core/content.js";
import { decodePrelinked, type Member, type PrelinkedGraph } from "../core/prelinked/format.js";
import type { Pack } from "../store/pack.js";
import { readStored, type SourceContext } from "./stores.js";

const SHA256_LENGTH = 64;
const LINE_LENGTH = SHA256_LENGTH + 128 + 1;

const keyOf = ({ content }: PrelinkedGraph): string => `hashes ${content.digest}`;

/** Gives a function that reads the bytes which a member was linked from. */
export function originalsOf(
  { store, vendor, policy }: SourceContext,
  { members }: PrelinkedGraph,
): (member: Member) => Content | undefined {
  const { graphBytes, moduleBytes } = policy.limits;
  let pack: Pack | undefined;
  return ({ digest, home }) => {
    pack ??= store.readPack((members[0] as Member).digest, graphBytes);
    const packed = pack.get(digest)?.bytes;
    const ifSame = (content: Content | undefined): Content | undefined =>
      content?.digest === digest ? content : undefined;
    return (
      ifSame(packed && new Content(packed)) ??
      store.readBlob(digest, moduleBytes) ??
      ifSame(vendor?.read(home, moduleBytes))
    );
  };
}

/** Saves a line for each member: its SHA-256 and its SHA-512, or spaces where its bytes are not at hand. */
function saveMemberHashes(context: SourceContext, graph: PrelinkedGraph): Content {
  const originalOf = originalsOf(context, graph);
  const lines = graph.members.map((member) => {
    const { sha256 = "", sha512 = "" } = originalOf(member)?.otherHashes ?? {};
    return `${(sha256 + sha512).padEnd(LINE_LENGTH - 1)}\n`;
  });
  const list = new Content(Buffer.from(lines.join("")));
  // A store that is read-only still works, and is not worth a warning for this.
  context.store.writeUnder(keyOf(graph), list, { isOptional: true });
  return list;
}

/**
 * Gives a function from a member's `home` to its hashes for the audit log. To read the originals at each start would
 * cost a sixth of it, so they come from the saved list. No verdict rests on them.
 */
export function memberHashes(context: SourceContext, graph: PrelinkedGraph): (home: string) => OtherHashes {
  const saved = readStored(context, keyOf(graph), graph.members.length * LINE_LENGTH)?.content;
  const text = (saved ?? saveMemberHashes(context, graph)).bytes.toString("latin1");
  return (home) => {
    const start = (graph.indexes.get(home) as number) * LINE_LENGTH;
    if ((text[start] ?? " ") === " ") return {};
    return {
      sha256: text.slice(start, start + SHA256_LENGTH),
      sha512: text.slice(start + SHA256_LENGTH, start + LINE_LENGTH - 1),
    };
  };
}

/** Puts a prelinked graph in the store, with all that a start reads beside it. */
export function storePrelinkedGraph(context: SourceContext, prelinked: Content): void {
  context.store.writeBlob(prelinked);
  saveMemberHashes(context, decodePrelinked(prelinked) as PrelinkedGraph);
}
