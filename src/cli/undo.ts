import { undoInterrupted } from "../common/files/journal.js";
import { Log } from "../common/messages/log.js";
import type { Options } from "../settings/options.js";
import { logSettings } from "../settings/setup.js";

/** Undoes what an interrupted `add`, `remove` or `upgrade` has written beside this policy. */
export function undoFor(policyFile: string, options: Options = {}): void {
  const warning = undoInterrupted(policyFile);
  if (warning) new Log(logSettings(options)).warn(warning);
}
