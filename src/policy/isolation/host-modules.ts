import { redactUrl } from "../../common/messages/redact.js";
import { catchRefusal, isRefusal, refuse } from "../../common/messages/refusal.js";
import type { Address } from "../../common/url/address.js";
import { type Dependency, Importer } from "../dependencies.js";
import { entryUrl } from "../keys.js";
import type { Policy } from "../policy.js";
import type { Match } from "../rule.js";
import { type Compartment, dependenciesAt, nameEntries } from "./compartment.js";

/**
 * A built-in, a package or a local file runs with the host's rights, so it is a grant. The importer's own map must
 * name it, and so must that of each other entry that isolates it: or any module would lend its rights to
 * whoever imports it. Throws a refusal.
 */
export function requireGrantedImport(
  policy: Policy,
  { entries }: Compartment,
  importer: Importer,
  specifier: string,
  { target, listed, rule }: Dependency,
): void {
  const lead = `${importer.url} is isolated, and imports`;
  if (/^(?:data|blob):/.test(target.url)) {
    const url = target.url.slice(0, 80);
    const hint = "Ask its author to put that code in a file of its own.";
    throw refuse("DEPENDENCY_DENIED", url, `${lead} ${url}, which would run outside.`, hint, { rule });
  }
  const namesIt = (match: Match): boolean => {
    const url = entryUrl(match.key, policy.baseUrl) as Address;
    const dependencies = dependenciesAt(match, policy.ruleFor(url) ?? { matches: [] });
    const owner = Importer.remote(policy, { url, rule: { matches: [match], dependencies } });
    const judged = catchRefusal(() => owner.judge(specifier));
    return !isRefusal(judged) && judged.listed && judged.target.url === target.url;
  };
  const lacking = entries.filter((entry) => entry !== importer.isolatedBy && !namesIt(entry));
  const keys = [...new Set([...(listed ? [] : [rule as string]), ...lacking.map(({ key }) => key)])];
  if (keys.length === 0) return;
  const [shown, named] = [redactUrl(specifier), nameEntries(keys.map((key) => ({ key })))];
  throw refuse(
    "DEPENDENCY_DENIED",
    target.url,
    `${lead} "${shown}", which the "dependencies" of ${named} do not name.`,
    `It would run with the app's rights. If you trust the module with those, add "${shown}": true to a "dependencies" map there.`,
    { rule: keys[0] },
  );
}
