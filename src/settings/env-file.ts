import path from "node:path";
import { readUserFile } from "../common/files/text-file.js";
import { detectEncoding } from "../common/text.js";

export interface EnvFile {
  file: string;
  variables: Record<string, string | undefined>;
}

/** Adds the variables of these files to this process, as Node would: a later file wins, and the environment over all. */
export function loadEnvFiles(files: string[]): EnvFile[] {
  const { parseEnv } = require("node:util") as typeof import("node:util");
  // Node takes a byte that is not UTF-8, as in a comment, so this does too.
  const textOf = (bytes: Buffer): string =>
    new TextDecoder(detectEncoding(bytes)).decode(bytes).replace(/\r\n?/g, "\n");
  const read = files.map((file) => ({
    file: path.resolve(file),
    variables: parseEnv(textOf(readUserFile(file, "the env file"))),
  }));
  for (const { variables } of read.toReversed())
    for (const [name, value] of Object.entries(variables)) process.env[name] ??= value;
  return read;
}
