import { printable } from "../common/messages/printable.js";
import { redactUrl } from "../common/messages/redact.js";
import { hrefOfSpecifier } from "../common/url/address.js";
import type { Link } from "../compile/isolated/script.js";
import type { IsolatedModule } from "../protocol/isolated-modules.js";

/** Code that a script can only mean where the call stands. */
const LOCAL_WORDS = ["this", "arguments", "super", "target"];

/** Replacements for the syntax that a compartment lacks. */
export function scriptHelpers(
  meta: IsolatedModule["meta"],
  global: Link["global"],
): Pick<Link, "meta" | "evalAmong" | "template"> {
  const templates = new Map<number, object>();
  const limit = (what: string): string =>
    printable(`${redactUrl(meta.url)} runs in a compartment, where ${what}`);
  return {
    meta: Object.assign(Object.create(null), meta, {
      resolve(specifier: unknown): string {
        const url = hrefOfSpecifier(String(specifier), meta.url);
        if (url === undefined) throw new TypeError(limit("import.meta.resolve takes only a URL or a path."));
        return url;
      },
    }),
    evalAmong: (names) => (code) => {
      const words = typeof code === "string" ? code.match(/[\p{ID_Continue}$]+/gu) : undefined;
      const local = words?.find((word) => names.includes(word) || LOCAL_WORDS.includes(word));
      if (local)
        throw new EvalError(
          limit(`eval() cannot reach "${local}" in the code around it. Pass it to new Function().`),
        );
      return (global.eval as (code: unknown) => unknown)(code);
    },
    template(place, strings) {
      if (!templates.has(place)) {
        const pairs = strings();
        const cooked = pairs.map(([text]) => text ?? undefined);
        const raw = Object.freeze(pairs.map(([, text]) => text));
        templates.set(place, Object.freeze(Object.defineProperty(cooked, "raw", { value: raw })));
      }
      return templates.get(place) as object;
    },
  };
}
