// A long-running program: the cost of an import that is fresh, and whether the heap stays flat.
import { startOrigin } from "../examples/static-origin.mjs";
import { createProject, extmod } from "./harness.mjs";

const program = (fresh, revalidated) => `import { writeFileSync } from "node:fs";
  async function timeEach(url) {
    await import(url);
    const started = performance.now();
    for (let count = 0; count < 100_000; count++) await import(url);
    return (performance.now() - started) / 100;
  }
  async function heapGrowth(urlOf, isDenied) {
    const heapAfter = async (from, to) => {
      for (let count = from; count < to; count++) if (Boolean((await import(urlOf(count))).__EXTMOD_ERROR) !== isDenied) throw new Error("wrong verdict");
      gc();
      return process.memoryUsage().heapUsed / 1024;
    };
    const before = await heapAfter(0, 2000);
    return (await heapAfter(2000, 12_000)) - before;
  }
  writeFileSync("local.mjs", "");
  console.log(JSON.stringify({
    fresh: await timeEach("${fresh}"),
    local: await timeEach("./local.mjs"),
    revalidations: await heapGrowth(() => "${revalidated}", false),
    denials: await heapGrowth((count) => "https://denied.example.com/" + count, true),
  }));`;

export async function live(node) {
  const origins = [await startOrigin({}, { cacheControl: "max-age=3600" }), await startOrigin({})];
  for (const origin of origins) origin.overrides.set("/flags.mjs", "export const on = true;");
  const scopes = Object.fromEntries(origins.map(({ url }) => [url, { integrity: true }]));
  const cwd = createProject(
    { "app.mjs": program(...origins.map(({ url }) => `${url}/flags.mjs`)) },
    { scopes },
  );
  const result = JSON.parse((await extmod(cwd, node, "run -ll error --expose-gc app.mjs")).output);
  console.log(
    `  100,000 imports of a fresh module: ${result.fresh.toFixed(1)} µs each (a local file: ${result.local.toFixed(1)} µs), ${origins[0].requests - 1} further requests`,
  );
  console.log(
    `  10,000 revalidations with no change: the heap grows by ${result.revalidations.toFixed(0)} kB (${origins[1].requests} requests, warm-up included)`,
  );
  console.log(`  10,000 denials, each of another URL: the heap grows by ${result.denials.toFixed(0)} kB`);
  await Promise.all(origins.map((origin) => origin.stop()));
}
