import { joinImportMaps, latestOf } from "./history.js";
import { IN_TOTO_PAYLOAD, Statement } from "./statement.js";

/** Each statement that has a concurrent one among these, by its id, with the import map that they make together. */
export function joinStatements(statements: Statement[]): Map<string, Statement> {
  const revisions = statements.flatMap(({ id, history, signedPolicy, payload }) =>
    history && signedPolicy ? [{ ...history, id, importMap: signedPolicy.importMap, payload }] : [],
  );
  const joined = new Map<string, Statement>();
  for (const series of new Set(revisions.map((revision) => revision.series))) {
    const latest = latestOf(revisions, series);
    if (latest.length < 2) continue;
    const importMap = [...joinImportMaps(latest).values()].map(({ mapping }) => mapping);
    for (const { id, payload } of latest) joined.set(id, new Statement(IN_TOTO_PAYLOAD, payload, importMap));
  }
  return joined;
}
