import { hash } from "node:crypto";

/**
 * A copy of a pinned graph in one file, since opening and lexing each module is most of a warm start.
 * Its bytes are hashed like any others. Its lists of imports are hints: the gate judges each one, and
 * an import that is left out is judged when Node meets it.
 */
export type Pack = Map<string, PackedModule>;

interface PackedModule {
  /** Empty for a large module, and in a small graph. It is then read from its own file. */
  bytes: Buffer;
  /** Its static imports, none of which has a type. */
  imports: string[];
}

const LARGEST_PACKED = 256 * 1024;
const CHECKSUM_LENGTH = 64;

/** A checksum, a line of JSON that lists each module's digest, length and imports, and then the modules. */
export function encodePack(pack: Pack): Buffer {
  const bodies = [...pack.values()].map(({ bytes }) =>
    bytes.length > LARGEST_PACKED ? Buffer.alloc(0) : bytes,
  );
  const index = JSON.stringify(
    [...pack].map(([digest, { imports }], at) => [digest, bodies[at]?.length, imports]),
  );
  return Buffer.concat([Buffer.from(`${hash("sha256", index)}${index}\n`), ...bodies]);
}

/** A pack that is damaged is empty. */
export function decodePack(file: Buffer | undefined): Pack {
  const pack: Pack = new Map();
  let offset = (file?.indexOf("\n") ?? -1) + 1;
  const index = file?.subarray(CHECKSUM_LENGTH, offset - 1);
  if (!file || !index || file.toString("latin1", 0, CHECKSUM_LENGTH) !== hash("sha256", index)) return pack;
  try {
    for (const row of JSON.parse(index.toString()) as [string, number, string[]][]) {
      if (!row[2].every(isText)) return new Map();
      pack.set(row[0], { bytes: file.subarray(offset, offset + row[1]), imports: row[2] });
      offset += row[1];
    }
    return pack;
  } catch {
    return new Map();
  }
}

function isText(value: unknown): boolean {
  return typeof value === "string";
}
