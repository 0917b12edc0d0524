// The model's graphs in real programs: pinned on each Node, and run on each.

import { existsSync } from "node:fs";
import path from "node:path";
import { expect, test } from "vitest";
import { CHECKOUT } from "../helpers/folder.mjs";
import { responseFor, startOrigin } from "../helpers/origin.mjs";
import { BIN, requireTool, start } from "../helpers/process.mjs";
import { projectFor } from "../helpers/project.mjs";
import { randomFrom, SEED } from "../helpers/properties.mjs";
import { chooser, generateGraph, hostileRoutes, respell } from "../model/graphs.mjs";

const NODES = [
  process.execPath,
  ...[22, 24, 26].map((major) => path.join(CHECKOUT, `test/runtimes/nodes/${major}/bin/node`)),
];

/** Prints all that the modules export, with a number for each instance. */
const PRINT = `const numbers = new Map();
  const show = (value) => {
    if (typeof value !== "object") return typeof value === "function" ? "function" : value;
    if (numbers.has(value)) return numbers.get(value);
    numbers.set(value, numbers.size);
    return Object.fromEntries(Object.entries(value).map(([key, item]) => [key, show(item)]));
  };
  console.log(all.find((module) => module.__EXTMOD_ERROR)?.__EXTMOD_ERROR.code ?? JSON.stringify(all.map(show)));`;

function programFor(origin, roots, choose) {
  const lines = roots.map(({ specifier, isJson }, index) => {
    const url = choose ? respell(origin.url + specifier, choose) : origin.url + specifier;
    return `import * as m${index} from ${JSON.stringify(url)}${isJson ? ' with { type: "json" }' : ""};`;
  });
  return `${(choose?.shuffled(lines) ?? lines).join("\n")}\nconst all = [${roots.map((_, index) => `m${index}`)}];\n${PRINT}`;
}

test("each Node writes the same pins, and runs those of each other alike", {
  timeout: 600_000,
}, async (context) => {
  requireTool(context, NODES.every(existsSync), "the other Node versions need: .ci/install-nodes");
  const choose = chooser(randomFrom(SEED));
  const graph = generateGraph(choose, 24);
  const origin = await startOrigin({
    "*": (request) => responseFor(served, { url: request.url.replaceAll("%5E", "^"), headers: {} }),
  });
  const roots = [graph.modules[0], ...graph.modules.filter(({ specifier }) => specifier.includes("^"))];
  expect(roots.length).toBeGreaterThan(1);
  let served;
  const [policies, pinnedOutputs, variedOutputs] = [new Set(), new Set(), []];
  for (const pinning of NODES) {
    served = graph.routes;
    const project = projectFor(origin, { "app.mjs": programFor(origin, roots) }, { network: { retries: 0 } });
    const extmod = (node, command) =>
      start(node, [BIN, ...command.split(" ")], { cwd: project.folder, input: "" }).done;
    expect(await extmod(pinning, "policy pin app.mjs")).toMatchObject({ status: 0 });
    policies.add(project.read(".extmod.json"));
    for (const running of NODES) {
      project.write("app.mjs", programFor(origin, roots, choose));
      pinnedOutputs.add((await extmod(running, "run --cached-only app.mjs")).stdout);
      served = hostileRoutes(graph, choose, { canFail: false });
      variedOutputs.push((await extmod(running, "run --reload --cacheDir varied app.mjs")).stdout);
    }
  }
  const [pinned] = pinnedOutputs;
  expect([policies.size, pinnedOutputs.size, pinned]).toEqual([
    1,
    1,
    expect.stringContaining('"parsed":false'),
  ]);
  expect(variedOutputs.filter((output) => output !== pinned && !/^[A-Z_]+\n$/.test(output))).toEqual([]);
  expect(variedOutputs.filter((output) => output === pinned).length).toBeGreaterThan(4);
});
