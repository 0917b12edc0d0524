// How the CPU time grows with the input. Four times the input should take at most four times as long, and sixteen is a square.
import { startOrigin } from "../examples/static-origin.mjs";
import { BIN, createProject, measure, printRatio } from "./harness.mjs";

const FACTOR = 4;
const PINS = 5000;
/** Each process prints its own CPU time, which the disk and other processes disturb less than the clock. */
const PRINT_CPU =
  '--import=data:text/javascript,process.on("exit",()=>console.log("cpu",process.cpuUsage().user))';

const times = (amount, text, separator = "") =>
  Array.from({ length: amount }, (_, index) => text(`_${index.toString(36)}`)).join(separator);

/** Each gives the largest size, and a module of any size. */
const MODULES = {
  "top-level names": [80_000, (size) => `let ${times(size, (name) => name, ",")};`],
  "exported names": [40_000, (size) => times(size, (name) => `export let ${name} = 1;`)],
  "names in an export list": [
    40_000,
    (size) => `var ${times(size, (name) => name, ",")}; export { ${times(size, (name) => name, ",")} };`,
  ],
  functions: [40_000, (size) => times(size, (name) => `function ${name}() { return ${name}; }`)],
};

/** The time of each way in which a module is parsed. */
async function parseTimes(origin, run, code) {
  const url = `${origin.url}/parsed.js`;
  origin.overrides.set("/parsed.js", code);
  origin.overrides.set("/importer.js", `import "https://denied.example.com/a.js"; ${code}`);
  origin.overrides.set("/root.js", 'import "./parsed.js";');
  const project = (entry, imported) =>
    createProject({ "app.mjs": `import "${imported}";` }, { scopes: { [`${origin.url}/`]: entry } });
  const pinned = project({ dependencies: true }, `${origin.url}/root.js`);
  await run(pinned, "policy pin app.mjs");
  const denied = createProject(
    { "app.mjs": `await import("${origin.url}/importer.js");` },
    { scopes: { [`${origin.url}/`]: { dependencies: true } } },
  );
  return {
    denied: await run(denied, "run app.mjs"),
    isolated: await run(project({ dependencies: true, isolate: true }, url), "run app.mjs"),
    prelinked: await run(pinned, "policy prelink app.mjs"),
  };
}

/** The time of each command, for a graph of `size` pins in which a module has up to `branches` imports. */
async function commandTimes(origin, run, size, branches) {
  const [first, second] = [1, 2].map((version) => `${origin.url}/${size}-${branches}/lib@${version}.0.0/`);
  const publish = (base, value) => {
    for (let index = 0; index < size; index++) {
      const start = index * branches + 1;
      const length = Math.min(branches, size - start);
      const imports = Array.from({ length }, (_, branch) => `import "./${start + branch}.js";`);
      const code = `${imports.join("")} export const id = [${index}, ${value}];`;
      origin.overrides.set(`${new URL(base).pathname}${index}.js`, code);
    }
  };
  publish(first, 1);
  publish(second, 2);
  const scopes = { [`${origin.url}/`]: { integrity: false, dependencies: true } };
  const cwd = createProject({ "app.mjs": `import "${first}0.js";` }, { scopes });
  const results = { pin: await run(cwd, "policy pin app.mjs") };
  for (const command of ["ls", "validate app.mjs", "sbom app.mjs", "vendor"])
    results[command] = await run(cwd, command);
  publish(first, 3);
  results.update = await run(cwd, "policy update --yes");
  results["update --to"] = await run(cwd, `policy update ${first} --to ${second} --yes`);
  await run(cwd, `policy pin ${first}0.js`);
  results.prune = await run(cwd, "policy prune app.mjs");
  results.unpin = await run(cwd, `policy unpin ${origin.url}/`);
  return results;
}

export async function growth(node) {
  const origin = await startOrigin({});
  const run = async (cwd, command) => {
    const { output } = await measure(cwd, node, [PRINT_CPU, BIN, ...command.split(" ")]);
    return Number([...output.matchAll(/^cpu (\d+)$/gm)].at(-1)[1]) / 1000;
  };
  const compare = async (title, size, timesAt) => {
    const [small, large] = [await timesAt(size / FACTOR), await timesAt(size)];
    for (const name of Object.keys(large))
      printRatio(`${name}: ${size} / ${size / FACTOR} ${title}`, large[name], small[name], { must: 6 });
  };
  for (const [title, [largest, moduleOf]] of Object.entries(MODULES))
    await compare(title, largest, (size) => parseTimes(origin, run, moduleOf(size)));
  await compare("pins in a tree", PINS, (size) => commandTimes(origin, run, size, 4));
  await compare("pins of one importer", PINS, (size) => commandTimes(origin, run, size, size));
  await origin.stop();
}
