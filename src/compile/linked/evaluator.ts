/**
 * The code in a prelinked graph that runs its modules, as the standard's InnerModuleEvaluation does with no await:
 * each once, after its imports, and an error stays with every module that was not finished, a whole cycle included.
 * It calls no method, since a module may have replaced those.
 */
export function evaluatorCode(prefix: string): string {
  return `
const @low = { __proto__: null }, @errors = { __proto__: null }, @stack = { __proto__: null };
let @depth = 0;
function @visit(id) {
  if (id in @errors) throw @errors[id];
  if (id in @low) return @low[id];
  const at = @depth++, requests = @requests[id], body = @bodies[id];
  @stack[at] = id;
  @low[id] = at;
  for (let next = 0; next < requests.length; next++) {
    const reached = @visit(requests[next]);
    if (reached < @low[id]) @low[id] = reached;
  }
  body();
  if (@low[id] === at) while (@depth > at) @low[@stack[--@depth]] = 1 / 0;
  return @low[id];
}
export function @run(id) {
  const start = @depth;
  try {
    @visit(id);
  } catch (error) {
    while (@depth > start) @errors[@stack[--@depth]] = error;
    throw error;
  }
}
function @hoist(module) {
  const steps = module();
  steps.next();
  return steps.next.bind(steps);
}
function @early(error, name) {
  return error instanceof ReferenceError ? new ReferenceError("Cannot access '" + name + "' before initialization") : error;
}`.replaceAll("@", () => prefix);
}
