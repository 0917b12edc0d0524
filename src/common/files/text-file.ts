import { readFileSync, statSync } from "node:fs";
import { messageOf, Problem, systemCodeOf } from "../messages/problem.js";
import { type Limit, limitProblem } from "../text.js";

/** Reads a file that the user named. `role` says what it is for, as in "the public key". */
export function readUserFile(file: string, role: string, limit?: Limit): Buffer {
  try {
    const stats = statSync(file);
    if (stats.isCharacterDevice()) throw new Error("it is a device, not a file");
    if (limit && stats.size > limit.value)
      throw limitProblem(`${role} ${file} has ${stats.size} bytes`, limit);
    return readFileSync(file);
  } catch (error) {
    if (error instanceof Problem) throw error;
    const causes: Record<string, string> = {
      ENOENT: "there is no such file",
      EISDIR: "it is a folder",
      EACCES: "permission is denied",
    };
    throw new Problem(
      `Cannot read ${role} ${file}: ${causes[systemCodeOf(error) ?? ""] ?? messageOf(error)}. Check the path.`,
    );
  }
}
