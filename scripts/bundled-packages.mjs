// What dist/ holds of other packages: their licences, and an SBOM for scanners, since `npm audit` cannot see them.
import { readdirSync, readFileSync } from "node:fs";
import path from "node:path";
import { PackageURL } from "packageurl-js";

/** Packages whose work reaches dist/ through a generated module. */
const GENERATED_FROM = ["node_modules/ajv", "node_modules/@sigstore/tuf"];

const manifestIn = (folder) => JSON.parse(readFileSync(path.join(folder, "package.json"), "utf8"));

/** Every package that has a file among the bundler's `inputs`, each version once. */
export function bundledPackages(root, inputs) {
  const named = [...inputs].flatMap((input) => /^.*node_modules\/(?:@[^/]+\/)?[^/]+/.exec(input)?.[0] ?? []);
  const packages = new Map();
  for (const relative of new Set([...GENERATED_FROM, ...named])) {
    const folder = path.resolve(root, relative);
    const manifest = manifestIn(folder);
    packages.set(`${manifest.name} ${manifest.version}`, { ...manifest, folder });
  }
  return [...packages.keys()].sort().map((key) => packages.get(key));
}

export function licenceNotices(packages) {
  const notices = packages.map(({ name, version, license, folder }) => {
    const texts = readdirSync(folder)
      .filter((file) => /^(licen[cs]e|notice)/i.test(file))
      .map((file) => readFileSync(path.join(folder, file), "utf8").trim());
    return [`${name} ${version} (${license})`, ...texts].join("\n\n");
  });
  return `${["extmod bundles these packages.", ...notices].join(`\n\n${"-".repeat(79)}\n\n`)}\n`;
}

function componentOf({ name: fullName, version, license }) {
  const [name, group] = fullName.split("/").reverse();
  const purl = new PackageURL("npm", group, name, version).toString();
  return {
    type: "library",
    "bom-ref": purl,
    group,
    name,
    version,
    purl,
    licenses: [{ expression: license }],
  };
}

export function ownSbom(root, packages) {
  const component = componentOf(manifestIn(root));
  const components = packages.map(componentOf);
  const sbom = {
    $schema: "http://cyclonedx.org/schema/bom-1.6.schema.json",
    bomFormat: "CycloneDX",
    specVersion: "1.6",
    version: 1,
    metadata: { component },
    components,
    dependencies: [{ ref: component.purl, dependsOn: components.map(({ purl }) => purl) }],
  };
  return `${JSON.stringify(sbom, null, 2)}\n`;
}
