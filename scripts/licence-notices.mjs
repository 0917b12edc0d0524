import { readdirSync, readFileSync } from "node:fs";
import path from "node:path";

/** Packages whose work reaches dist/ through a generated module. */
const GENERATED_FROM = ["node_modules/ajv", "node_modules/@sigstore/tuf"];

/** The licence of every package that has a file among the bundler's `inputs`. */
export function licenceNotices(root, inputs) {
  const folders = new Set(GENERATED_FROM);
  for (const input of inputs) {
    const folder = /^.*node_modules\/(?:@[^/]+\/)?[^/]+/.exec(input)?.[0];
    if (folder) folders.add(folder);
  }
  const notices = [...folders].map((relative) => {
    const folder = path.resolve(root, relative);
    const { name, version, license } = JSON.parse(readFileSync(path.join(folder, "package.json"), "utf8"));
    const texts = readdirSync(folder)
      .filter((file) => /^(licen[cs]e|notice)/i.test(file))
      .map((file) => readFileSync(path.join(folder, file), "utf8").trim());
    return [`${name} ${version} (${license})`, ...texts].join("\n\n");
  });
  const sections = ["extmod bundles these packages.", ...new Set(notices.sort())];
  return `${sections.join(`\n\n${"-".repeat(79)}\n\n`)}\n`;
}
