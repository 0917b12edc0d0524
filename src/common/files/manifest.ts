import { readFileSync } from "node:fs";
import path from "node:path";
import { isRecord } from "../json/json.js";
import { decodeText } from "../text.js";

/** A folder's package.json. Undefined when it has none that can be read. */
export function manifestIn(folder: string): Record<string, unknown> | undefined {
  const file = path.join(folder, "package.json");
  try {
    const manifest: unknown = JSON.parse(decodeText(readFileSync(file), file).text);
    return isRecord(manifest) ? manifest : undefined;
  } catch {
    return undefined;
  }
}
