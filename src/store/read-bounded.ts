import { closeSync, constants, fstatSync, openSync, readSync } from "node:fs";

const SMALL_FILE_BYTES = 64 * 1024;
const SLAB_BYTES = 4 * SMALL_FILE_BYTES;
/** Small files are read side by side into one buffer, with no call to learn their size and no copy. */
let slab = Buffer.alloc(0);
let used = 0;

/** Neither blocks on a pipe nor fills the memory, whatever has been put in a file's place. */
export function readBounded(file: string, maxBytes: number): Buffer | undefined {
  let descriptor: number | undefined;
  try {
    descriptor = openSync(file, constants.O_RDONLY | constants.O_NONBLOCK);
    if (slab.length - used < SMALL_FILE_BYTES) [slab, used] = [Buffer.allocUnsafeSlow(SLAB_BYTES), 0];
    const length = readSync(descriptor, slab, used, SMALL_FILE_BYTES, 0);
    if (length > maxBytes) return undefined;
    if (length < SMALL_FILE_BYTES) {
      used += length;
      return slab.subarray(used - length, used);
    }
    const { size } = fstatSync(descriptor);
    if (size > maxBytes) return undefined;
    const bytes = Buffer.allocUnsafe(size);
    return bytes.subarray(0, readSync(descriptor, bytes, 0, size, 0));
  } catch {
    return undefined;
  } finally {
    if (descriptor !== undefined) closeSync(descriptor);
  }
}
