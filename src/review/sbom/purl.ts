import { PackageURL } from "packageurl-js";
import type { CdnPackage } from "./cdn-packages.js";

const JSR_REGISTRY = { repository_url: "https://npm.jsr.io" };

/** There is no purl type for JSR, so its packages get the names that they have in its npm registry. */
export function purlOf({ registry, name, version }: CdnPackage): string {
  const isJsr = registry === "jsr";
  const parts = (isJsr ? `@jsr/${name.slice(1).replace("/", "__")}` : name).split("/");
  const [base, namespace] = [parts.pop() as string, parts.pop()];
  const type = registry === "github" ? "github" : "npm";
  const purl = new PackageURL(type, namespace, base, version, isJsr ? JSR_REGISTRY : undefined, undefined);
  // The library lowers the case, and JSONStream and jsonstream are two packages.
  if (type === "npm") purl.name = base;
  return purl.toString();
}
