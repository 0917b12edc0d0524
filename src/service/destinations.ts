import type { Edge } from "../core/graph.js";
import type { Destination } from "../protocol/destinations.js";

export function destinationOf({ instance, dependency: { target }, installed }: Edge): Destination {
  if (instance) return instance.url;
  return installed ?? { specifier: target.kind === "package" ? target.specifier : target.url };
}
