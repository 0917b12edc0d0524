import { hash } from "node:crypto";

/** The id that a page knows a definition with this content by. */
export const idOf = (content: string): string => hash("sha256", content).slice(0, 24);

/**
 * An id for each node below `root`, which changes when the node or anything that it leads to does. `own` gives a
 * node's own content. The members of a cycle are hashed together (Tarjan's algorithm finds them), so an id does not
 * depend on where the graph was entered.
 */
export function idsBelow<Node>(
  root: Node,
  own: (node: Node) => string,
  childrenOf: (node: Node) => Node[],
): Map<Node, string> {
  const ids = new Map<Node, string>();
  const order = new Map<Node, number>();
  const open: Node[] = [];
  const visit = (node: Node): number => {
    const index = order.size;
    order.set(node, index);
    const start = open.push(node) - 1;
    let lowest = index;
    for (const child of childrenOf(node))
      if (!ids.has(child)) lowest = Math.min(lowest, order.get(child) ?? visit(child));
    if (lowest < index) return lowest;
    const members = open.splice(start);
    const described = members.map((member) =>
      String([own(member), ...childrenOf(member).map((child) => ids.get(child) ?? own(child))]),
    );
    const together = hash("sha256", described.sort().join("\n"));
    for (const member of members) ids.set(member, idOf(together + own(member)));
    return index;
  };
  visit(root);
  return ids;
}
