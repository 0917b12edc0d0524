// A class that is compiled to ES5 assigns `constructor` to an object that inherits from its parent's prototype. That
// throws where the parent is frozen and its `constructor` is no accessor, as with `Array` and the granted classes.

import type { AnyNode, Program } from "acorn";
import type { Edits } from "../rewrite/edits.js";
import { nodesOf } from "../syntax.js";

/** Spares most modules a walk of their tree. */
const MAY_ASSIGN = /\bconstructor["']?[\s\])]*=(?!=)/;

/** Rewrites `a.constructor = b` to `heir(a).constructor = b`. Gives the declaration of `heir`, if that is needed. */
export function rewriteSubclasses(edits: Edits, code: string, tree: Program, link: string): string {
  const heirs = MAY_ASSIGN.test(code) ? [...nodesOf(tree)].flatMap(heirIn) : [];
  for (const { start, end } of heirs) {
    edits.insert(start, ` ${link}heir((`);
    edits.insert(end, "))");
  }
  return heirs.length > 0 ? heirCode(link) : "";
}

function heirIn(node: AnyNode): AnyNode[] {
  if (node.type !== "AssignmentExpression" || node.operator !== "=") return [];
  if (node.left.type !== "MemberExpression") return [];
  const { object, property, computed } = node.left;
  const key = computed
    ? property.type === "Literal" && property.value
    : property.type === "Identifier" && property.name;
  return key === "constructor" && object.type !== "Super" ? [object] : [];
}

/**
 * `heir` gives an object back as it is, unless that inherits from a frozen class. Then the assignment goes to the setter
 * that `isolation/overrides.ts` puts on `Promise.prototype`, which serves any object.
 */
function heirCode(link: string): string {
  return `function ${link}heir(heir) {
    const { Object, Promise, Reflect } = ${link}.global;
    if (Object(heir) !== heir || Object.hasOwn(heir, "constructor")) return heir;
    for (let owner = heir; (owner = Object.getPrototypeOf(owner)) && owner !== Object.prototype; )
      if (Object.isFrozen(owner))
        return { set constructor(value) { Reflect.set(Promise.prototype, "constructor", value, heir); } };
    return heir;
  }`;
}
