import { createLab } from "./lab.mjs";

/** What `extmod verify` says. A name in `files` stands for that file. */
export function verifyIn(target, flags, files = {}) {
  const lab = createLab({}, {}, files);
  const placed = (name) => (Object.hasOwn(files, name) ? lab.path(name) : name);
  const named = Object.entries(flags).map(([flag, value]) => [flag, placed(value)]);
  return lab.command("verify", [placed(target)], Object.fromEntries(named));
}

/** "ok", or the message. */
export async function verdictOf(...request) {
  return (await verifyIn(...request)).problem ?? "ok";
}
