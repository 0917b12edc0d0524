import type { SandboxModule } from "../../protocol/sandboxes.js";

const URL = "https://sample.invalid/rule.mjs";
const CODE = `const RATES = new Map([["gold", 0.1]]);
export default class {}
export async function price({ total, tier = "none" }, ...others) {
  for (const other of others) if (other?.isFree) return { total: 0, note: \`free for \${tier}\` };
  return { total: Math.round(total * (1 - (RATES.get(tier) ?? 0))), items: others.map((each) => each.name) };
}`;

/** Loading this has V8 compile the functions that most starts call. */
export const SAMPLE: SandboxModule = {
  url: URL,
  name: URL,
  meta: { url: URL },
  compartment: { id: "", grants: { globals: [], env: [], fetch: [] }, entries: [] },
  edges: [],
  size: CODE.length,
  isGenerated: false,
  code: { text: CODE, kind: "module" },
};
