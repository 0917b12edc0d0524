import { redactUrl } from "../../common/messages/redact.js";
import { type Graph, type GraphNode, isData } from "../../core/graph.js";
import type { CompartmentField } from "../../core/policy/document.js";
import { isLoadableInSandbox } from "../../core/sandboxes.js";

/** What a module under each field is, for a message. */
export const CONFINED: Record<CompartmentField, string> = { isolate: "isolated", sandbox: "sandboxed" };

function obstaclesAt({ loadTarget, module, edges }: GraphNode, field: CompartmentField): string[] {
  const { program, importer } = module;
  const url = redactUrl(module.url);
  if (loadTarget === "client" || loadTarget === "source" || isData(loadTarget)) return [];
  if (loadTarget === "proxy") return [`${url} is a client module, and has every right in a browser.`];
  if (program.format === "commonjs") return [`${url} is CommonJS, which runs in no compartment.`];
  const workers = edges.flatMap(({ site, node }) =>
    site.isWorker && node ? redactUrl(node.module.url) : [],
  );
  const unloadable = (field === "sandbox" ? program.staticImports : []).flatMap(({ specifier = "" }) =>
    isLoadableInSandbox(importer.targetOf(specifier)) ? [] : redactUrl(specifier).slice(0, 80),
  );
  return [
    ...workers.map((worker) => `${url} starts the remote worker ${worker}, which has every right.`),
    ...unloadable.map((name) => `${url} imports "${name}", and a sandbox can load no package or local file.`),
  ];
}

/** What would run where no compartment reaches, among the modules that `fieldAt` gives a field for. */
export function obstaclesIn(
  { nodes }: Graph,
  fieldAt: (url: string) => CompartmentField | undefined,
): Map<string, CompartmentField> {
  return new Map(
    nodes.flatMap((node) => {
      const field = fieldAt(node.module.home);
      return field ? obstaclesAt(node, field).map((obstacle) => [obstacle, field] as const) : [];
    }),
  );
}

export function obstacleWarnings(obstacles: Map<string, CompartmentField>): string[] {
  return [...obstacles].map(
    ([obstacle, field]) => `${obstacle} It is ${CONFINED[field]}, so it will be denied.`,
  );
}
