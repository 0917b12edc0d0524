import type { Program } from "../../core/program.js";
import type { Need } from "./need.js";

const found = new WeakMap<Program, Need[] | undefined>();

/** What a module appears to need. Undefined when its code cannot be parsed. */
export function needsOf(program: Program): Need[] | undefined {
  if (["wasm", "json", "data", "css"].includes(program.format)) return [];
  if (!found.has(program)) found.set(program, program.syntaxError === undefined ? read(program) : undefined);
  return found.get(program);
}

function read({ code }: Program): Need[] | undefined {
  const { findNeeds } = require("./find-needs.js") as typeof import("./find-needs.js");
  try {
    return findNeeds(code);
  } catch (error) {
    // Code that is nested too deeply runs out of stack.
    if (error instanceof SyntaxError || error instanceof RangeError) return undefined;
    throw error;
  }
}
