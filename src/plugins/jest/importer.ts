import { readdirSync, readFileSync } from "node:fs";
import path from "node:path";
import { sitesOf } from "../../review/project/sites.js";
import type { Question } from "../build.js";
import { failureAt, placeOf } from "../failures.js";

const SOURCE_FILE = /\.[cm]?[jt]sx?$/;

/** Jest tells a resolver neither the file nor the attributes of an import, and Babel drops those. The folder's sources have both. */
export function importerIn(folder: string, specifier: string): Pick<Question, "importer" | "form"> {
  const found = readdirSync(folder, { withFileTypes: true })
    .filter((entry) => entry.isFile() && SOURCE_FILE.test(entry.name))
    .map(({ name }) => path.join(folder, name))
    .filter((file) => readFileSync(file, "utf8").includes(specifier))
    .flatMap((file) => (sitesOf(file) ?? []).map((site) => ({ file, ...site })))
    .filter((site) => site.specifier === specifier && site.form.startsWith("import"));
  const [first] = found;
  if (!first) return { importer: path.join(folder, path.sep), form: undefined };
  const other = found.find(({ type }) => type !== first.type);
  if (other)
    throw failureAt(
      placeOf(other.file, specifier),
      `${placeOf(first.file, specifier)} imports the same with another type, which Jest cannot tell apart in one folder. Add a fragment such as #text to one of them.`,
    );
  return { importer: first.file, form: { type: first.type, dynamic: first.form === "import()" } };
}
