import { PackageURL } from "packageurl-js";
import { type CdnPackage, npmNameOf } from "./cdn-packages.js";

const JSR_REGISTRY = { repository_url: "https://npm.jsr.io" };

/** There is no purl type for JSR, so its packages get the names that they have in its npm registry. */
export function purlOf(found: CdnPackage): string {
  const { registry, version } = found;
  const isJsr = registry === "jsr";
  const parts = npmNameOf(found).split("/");
  const [base, namespace] = [parts.pop() as string, parts.pop()];
  const type = registry === "github" ? "github" : "npm";
  const purl = new PackageURL(type, namespace, base, version, isJsr ? JSR_REGISTRY : undefined, undefined);
  // The library lowers the case, and JSONStream and jsonstream are two packages.
  if (type === "npm") purl.name = base;
  return purl.toString();
}
