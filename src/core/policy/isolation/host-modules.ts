import { quoted } from "../../../common/messages/printable.js";
import { redactUrl } from "../../../common/messages/redact.js";
import { catchRefusal, isRefusal, refuse } from "../../../common/messages/refusal.js";
import type { Address } from "../../../common/url/address.js";
import { decidedBy } from "../baseline-refusals.js";
import { type Dependency, Importer } from "../dependencies.js";
import { entryUrl } from "../keys.js";
import type { Policy } from "../policy.js";
import type { Match } from "../rule.js";
import { specifierOf } from "../specifiers.js";
import { type Compartment, dependenciesAt, nameEntries } from "./compartment.js";

/**
 * Throws a refusal unless an isolated module is granted this built-in, package or local file, which runs with the
 * app's rights. The importer's own map must name it, and so must the map of each other entry that isolates it.
 * Otherwise isolated code could borrow rights by importing a module that has them.
 */
export function requireGrantedImport(
  policy: Policy,
  { entries, sandbox }: Compartment,
  importer: Importer,
  specifier: string,
  { target, listed, rule }: Dependency,
): void {
  const lead = `${importer.url} ${sandbox ? "runs in a sandbox" : "is isolated"}, and imports`;
  if (/^(?:data|blob):/.test(target.url)) {
    const url = target.url.slice(0, 80);
    const hint = "Ask its author to put that code in a file of its own.";
    throw refuse("DEPENDENCY_DENIED", url, `${lead} ${url}, which would run outside.`, hint, { rule });
  }
  const namesIt = (match: Match): boolean => {
    const layer = policy.layers.find(({ name }) => name === match.layer) ?? policy;
    const url = entryUrl(match.key, layer.baseUrl) as Address;
    const dependencies = dependenciesAt(match, layer.ruleFor(url) ?? { matches: [] });
    const owner = Importer.remote(policy, { url, rule: { matches: [match], dependencies } }, url, layer);
    const judged = catchRefusal(() => owner.judge(layer === policy ? specifier : specifierOf(target)));
    return !isRefusal(judged) && judged.listed && judged.target.url === target.url;
  };
  const lacking = entries.filter((entry) => !importer.isolatedBy.includes(entry) && !namesIt(entry));
  const keys = [...new Set([...(listed ? [] : [rule as string]), ...lacking.map(({ key }) => key)])];
  if (keys.length === 0) return;
  const [shown, named] = [quoted(redactUrl(specifier)), nameEntries(keys.map((key) => ({ key })))];
  const refusal = refuse(
    "DEPENDENCY_DENIED",
    target.url,
    `${lead} ${shown}, which the "dependencies" of ${named} do not name.`,
    `It would run with ${sandbox ? "the rights of the sandbox's process" : "the app's rights"}. If you trust the module with those, add ${shown}: true to a "dependencies" map there.`,
    { rule: keys[0] },
  );
  throw decidedBy(lacking.find(({ layer }) => layer)?.layer, refusal);
}
