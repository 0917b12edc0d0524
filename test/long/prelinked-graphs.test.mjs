import { expect, test } from "vitest";
import { generateGraph, OBSERVER } from "../helpers/module-graphs.mjs";
import { startOrigin } from "../helpers/origin.mjs";
import { createProject } from "../helpers/project.mjs";
import { randomFrom, SEED } from "../helpers/properties.mjs";

const GRAPHS = 400;

test("generated graphs do the same prelinked as when Node links them", async () => {
  const random = randomFrom(SEED);
  const origin = await startOrigin();
  const project = createProject({}, { "app.mjs": OBSERVER });
  const graphs = Array.from({ length: GRAPHS }, (_, id) => generateGraph(random, `${origin.url}/${id}/`));
  for (const [id, { files, programs }] of graphs.entries()) {
    for (const [name, code] of Object.entries(files)) origin.routes[`/${id}/${name}`] = code;
    for (const [name, code] of Object.entries(programs)) project.write(`${id}/${name}`, code);
  }
  project.write(
    "plan.json",
    graphs.map(({ imports }) => imports),
  );
  project.write("roots.mjs", graphs.map((_, id) => `import "${origin.url}/${id}/0.js";`).join("\n"));
  await project.ok(`policy add-scope ${origin.url}/ --require-pin`, "policy pin roots.mjs");
  const byNode = JSON.parse(await project.ok("run app.mjs"));
  const { imports } = JSON.parse(await project.ok("policy prelink roots.mjs --json"));
  const linked = JSON.parse(await project.ok("run app.mjs"));

  for (const [id, graph] of graphs.entries())
    expect(linked[id], JSON.stringify(graph, null, 1)).toEqual(byNode[id]);

  const used = new Set(
    project.records.flatMap(({ prelinked, url }) => (prelinked ? Number(url.split("/")[3]) : [])),
  );
  const inUnits = (pattern) => [...used].filter((id) => linked[id].some((line) => pattern.test(line))).length;
  const counts = {
    declined: imports.filter(({ declined }) => declined).length,
    used: used.size,
    beforeInitialisation: inUnits(/before initialization/),
    thrown: inUnits(/RangeError/),
    enteredElsewhere: inUnits(/Errorearly/),
  };
  console.log(counts);
  expect(counts.used).toBeGreaterThan(GRAPHS / 2);
  expect(Math.min(...Object.values(counts))).toBeGreaterThan(20);
});
