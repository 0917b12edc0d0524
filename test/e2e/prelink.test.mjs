import { expect, test } from "vitest";
import { startOrigin } from "../helpers/origin.mjs";
import { createProject } from "../helpers/project.mjs";

const GRAPH = {
  "/a.mjs":
    'export { count, bump } from "./b.ts"; export const frame = () => new Error().stack.split("\\n")[1];',
  "/b.ts":
    'import { sep } from "node:path"; export let count: number = 0; export const bump = () => sep && ++count;',
};

test("a prelinked graph runs under each way to start, as one instance with live(), and source maps turn it off", async () => {
  const origin = await startOrigin(GRAPH);
  const project = createProject(
    {},
    {
      "app.mjs": `import { count, frame } from "${origin.url}/a.mjs";
        import { live } from "extmod";
        (await import("${origin.url}/b.ts")).bump();
        const followed = await live("${origin.url}/b.ts");
        followed.current.bump();
        followed.stop();
        console.log(count, frame().includes("#extmod-u1"));`,
      "worker.mjs": 'import { Worker } from "node:worker_threads"; new Worker("./app.mjs");',
    },
  );
  await project.ok(`policy pin ${origin.url}/a.mjs`, "policy prelink app.mjs");
  await origin.stop();
  for (const flag of ["--import=extmod/register", "--loader=extmod/loader"])
    expect((await project.node([flag, "app.mjs"])).stdout, flag).toBe("2 true\n");
  expect(await project.ok("run worker.mjs")).toBe("2 true\n");
  expect(await project.ok("run --enable-source-maps app.mjs")).toBe("2 false\n");
  project.editPolicy((policy) => Object.assign(policy, { permissions: { read: ["."] } }));
  expect(await project.ok("run app.mjs", "audit verify", "run app.mjs")).toBe("2 true\n");
});
