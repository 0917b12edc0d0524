import { isRemote, looksRemote, withoutQuery } from "../../common/url/address.js";
import { SECTIONS } from "../../core/policy/document.js";
import { entryUrl } from "../../core/policy/keys.js";
import { folderUrl, type LayerSource } from "../../core/policy/layer.js";

/** A URL that stands for all those which the same entries match. */
export interface Place {
  url: string;
  /** How a sentence names them. */
  subject: string;
  /** For a scope: what each URL below it starts with. */
  prefix?: string;
  /** The URL is one of a signature bundle, which needs no entry of its own. */
  isBundle?: boolean;
}

export const ANY = "extmod-any-name";

/** One place for each set of URLs that these files can tell apart. Wider ones come first. */
export function placesIn(layers: LayerSource[], folder: string): Place[] {
  const places = new Map<string, Place>();
  const add = (place: Place): void => void places.set(place.url, { ...places.get(place.url), ...place });
  for (const section of SECTIONS)
    for (const [key, { bundle }] of layers.flatMap(({ document }) =>
      Object.entries(document.policy[section]),
    )) {
      const url = entryUrl(key, folderUrl(folder)) as string;
      const shown = isRemote(url) ? url : key;
      if (section === "scopes") {
        const prefix = withoutQuery(url).replace(/\/?$/, "/");
        const subject = `Any ${isRemote(url) ? "module" : "local file"} below ${shown}`;
        // A relative key of "dependencies" means something else at each depth.
        for (const rest of [ANY, `${ANY}/${ANY}/${ANY}`]) add({ url: prefix + rest, subject, prefix });
      } else {
        add({ url, subject: shown });
        if (isRemote(url))
          add({ url: `${withoutQuery(url)}?${ANY}`, subject: `${withoutQuery(url)} with a query` });
      }
      const bundles = [bundle, /\.sigstore\.json(?:$|\?)/.test(url) ? url : undefined];
      for (const each of bundles)
        if (each && looksRemote(each)) add({ url: each, subject: each, isBundle: true });
    }
  const rank = ({ prefix, url }: Place): number => prefix?.length ?? 1e6 + Number(url.endsWith(ANY));
  return [...places.values()].sort((a, b) => rank(a) - rank(b));
}
