import { expect } from "vitest";
import { startOrigin } from "./origin.mjs";
import { createProject } from "./project.mjs";

/** What a call gives or throws, as plain data. */
export const OUTCOME = `const outcome = async (work) => {
  try {
    return { value: await work() };
  } catch (error) {
    return { name: error?.name, code: error?.code, message: error?.message, stack: error?.stack };
  }
};`;

/**
 * An origin that serves `files` in each folder of `scopes`, and a project with those scopes. Each may import anything
 * unless it says otherwise. `O` in a file or in the policy stands for the origin.
 */
export async function isolatedProject(scopes, files, policy = {}) {
  const origin = await startOrigin();
  const fill = (text) => text.replace(/\bO\//g, `${origin.url}/`);
  for (const folder of Object.keys(scopes))
    for (const [name, file] of Object.entries(files))
      origin.routes[`/${folder}/${name}`] = typeof file === "string" ? fill(file) : file;
  const entries = Object.entries(scopes).map(([folder, entry]) => [
    `O/${folder}/`,
    { dependencies: true, ...entry },
  ]);
  const project = createProject(
    JSON.parse(fill(JSON.stringify({ ...policy, scopes: Object.fromEntries(entries) }))),
  );
  const start = (app, flags = [], options = {}) => {
    project.write("app.mjs", `${OUTCOME}\n${fill(app)}`);
    return project.extmod(["run", ...flags, "app.mjs"], options);
  };
  /** Runs an app that prints JSON, and gives that. */
  const run = async (...args) => {
    const result = await start(...args);
    expect(result.status, result.stderr.slice(-3000)).toBe(0);
    project.stderr = result.stderr;
    return JSON.parse(result.stdout);
  };
  return { origin, project, start, run, fill };
}
