/** The name under which a module's namespace is imported. */
export const NAMESPACE = "*";

/** What the modules of a graph export. */
export interface ExportTables<M> {
  /** The module's own binding behind a name, or the import that it passes on under that name. */
  exported(module: M, name: string): string | { module: M; name: string } | undefined;
  /** The targets of its `export *`. */
  stars(module: M): M[];
}

export interface Binding<M> {
  module: M;
  local: string;
}

/** The distinct bindings that a name leads to, as in the standard's ResolveExport. It links only if there is one. */
export function resolveExport<M>(tables: ExportTables<M>, start: M, wanted: string): Binding<M>[] {
  const found: Binding<M>[] = [];
  const asked = new Map<M, Set<string>>();
  const waiting = [{ module: start, name: wanted }];
  for (const { module, name } of waiting) {
    const names = asked.get(module) ?? new Set();
    if (names.has(name)) continue;
    asked.set(module, names.add(name));
    const own = name === NAMESPACE ? name : tables.exported(module, name);
    if (typeof own === "object") waiting.push(own);
    else if (own === undefined && name !== "default")
      waiting.push(...tables.stars(module).map((star) => ({ module: star, name })));
    else if (own !== undefined && !found.some((other) => other.module === module && other.local === own))
      found.push({ module, local: own });
  }
  return found;
}

export function unlinkableFlaw(bindings: unknown[]): string {
  return bindings.length === 0 ? "does not export" : "has conflicting star exports of";
}
