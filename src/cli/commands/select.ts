import { Problem } from "../../common/messages/problem.js";
import { redactUrl } from "../../common/messages/redact.js";
import { didYouMean } from "../../common/messages/suggest.js";
import { lookupKey } from "../../common/url/matching.js";
import type { Dependencies } from "../../review/dependencies/list.js";
import { remotePins } from "../../review/pin/entries.js";
import { isAtOrBelow } from "../../review/update/move/relocation.js";
import type { Context } from "../context.js";

/** The pins that a word stands for: a name of the import map, a package, an alias, a URL, or a folder of URLs. */
export function selectPins(context: Context, dependencies: Dependencies, word: string): string[] {
  const { policy } = context;
  const { imports = {}, aliases } = policy.document;
  const mapped = [word, `${word}/`]
    .map((name) => (Object.hasOwn(imports, name) ? imports[name] : undefined))
    .find(Boolean);
  const packages = dependencies.all.filter((dependency) => dependency.package?.name === word);
  if (!mapped && packages.length > 0) {
    const direct = packages.filter(({ isDirect }) => isDirect);
    return (direct.length > 0 ? direct : packages).flatMap(({ urls }) => urls);
  }
  const url = context.remoteUrlOf(mapped ?? word);
  const key = url === undefined ? undefined : lookupKey(url);
  const pins = remotePins(policy);
  const below = pins.filter((pin) => key !== undefined && isAtOrBelow(pin, key.replace(/\/$/, "")));
  const found = key !== undefined && pins.includes(key) ? [key] : below;
  if (found.length > 0) return found;
  const names = [
    ...Object.keys(imports),
    ...Object.keys(aliases),
    ...dependencies.all.flatMap(({ urls, package: each }) => [each?.name ?? [], urls].flat()),
  ];
  throw new Problem(
    `The project has no pinned dependency "${redactUrl(word)}".${didYouMean(word, names.map(redactUrl))} "extmod ls" lists the pins.`,
  );
}
