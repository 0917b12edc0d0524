import { statSync } from "node:fs";

/** Text that changes whenever the file is written, replaced or removed. */
export function stateOf(file: string): string {
  try {
    const { mtimeMs, ctimeMs, size, ino } = statSync(file);
    return `${mtimeMs} ${ctimeMs} ${size} ${ino}`;
  } catch {
    return "unreadable";
  }
}
