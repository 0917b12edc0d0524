// How a warm, pinned start grows with the size of the graph.
import { startOrigin } from "../examples/static-origin.mjs";
import { alternate, createProject, extmod, FINISH } from "./harness.mjs";

const SIZES = [1, 800, 1600, 3200, 6400];
const BRANCHES = 4;

export async function scale(node, _major, rounds) {
  const origin = await startOrigin({});
  const contenders = {};
  for (const size of SIZES) {
    for (let index = 0; index < size; index++) {
      const children = Array.from({ length: BRANCHES }, (_, branch) => index * BRANCHES + branch + 1).filter(
        (child) => child < size,
      );
      origin.overrides.set(
        `/${size}/${index}.js`,
        `${children.map((child) => `import "./${child}.js";`).join("")} export const id = () => ${index};`,
      );
    }
    for (const way of size === 1 ? ["pinned"] : ["pinned", "prelinked"]) {
      const cwd = createProject({ "app.mjs": `import "${origin.url}/${size}/0.js"; ${FINISH}` });
      await extmod(cwd, node, `policy pin ${origin.url}/${size}/0.js`);
      if (way === "prelinked") await extmod(cwd, node, "policy prelink app.mjs");
      contenders[`${size} ${way}`] = () => extmod(cwd, node, "run app.mjs");
    }
  }
  await origin.stop();
  const { "1 pinned": base, ...results } = await alternate(contenders, Math.ceil(rounds / 2));
  for (const [name, { ms, megabytes }] of Object.entries(results)) {
    const [size, way] = name.split(" ");
    const each = `${(((ms - base.ms) / size) * 1000).toFixed(0)} µs and ${(((megabytes - base.megabytes) / size) * 1024).toFixed(0)} kB for each`;
    console.log(
      `  ${size.padStart(4)} modules, ${way}: ${ms.toFixed(0)} ms, ${megabytes.toFixed(0)} MB; ${each}`,
    );
  }
}
