import { parse } from "./parse.js";
import { nodesOf } from "./syntax.js";

/**
 * A statement for each class of a CSS module, which exports the class by its name. esbuild does that only for an
 * importer in the same build. `classMap` is esbuild's module for the sheet, whose one object holds the classes.
 */
export function classExportsOf(classMap: string): string[] {
  const textAt = ({ start, end }: { start: number; end: number }): string => classMap.slice(start, end);
  return [...nodesOf(parse(classMap))]
    .flatMap((node) => (node.type === "ObjectExpression" ? node.properties : []))
    .flatMap((item, index) =>
      item.type === "Property" && textAt(item.key) !== "default"
        ? `const class${index} = ${textAt(item.value)}; export { class${index} as ${textAt(item.key)} };`
        : [],
    );
}
