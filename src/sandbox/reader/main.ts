// The process that lexes and compiles a sandbox's code for the gate. None of that code runs here.

import type { TransformOptions } from "esbuild";
import { findingsOf, ParsedProgram } from "../../compile/program.js";
import { isJavaScript, type Transform } from "../../compile/transform.js";
import { isMissing, missing } from "../../core/needs.js";
import { compileCode } from "../../isolation/compile-code.js";
import { moduleCodeOf } from "../../isolation/module-code.js";
import { runEsbuild, type Transformed } from "./esbuild.js";
import { MOST_SITES, type Read, sitesIn, type Task } from "./tasks.js";

/** The app copies each list of names that it is sent. */
const MOST_NAMES = 200_000;
const [, , esbuild] = process.argv;

function readWith(task: Task, transform: Transform): Read {
  if ("text" in task) return { isJavaScript: isJavaScript(task.text, transform) };
  const { bytes, reading, url } = task;
  const program = new ParsedProgram(Buffer.from(bytes), reading, url, undefined, transform);
  const findings = findingsOf(program);
  if (sitesIn(findings) > MOST_SITES) return { overLimit: `more than ${MOST_SITES} imports` };
  const mayRun = !program.unfit && !["data", "css", "commonjs"].includes(program.format);
  const compiled = mayRun ? compileCode(moduleCodeOf(program), url) : undefined;
  const lists = [findings.scan?.exports, ...Object.values(compiled?.script ?? {})];
  const names = lists.reduce((sum: number, each) => sum + (Array.isArray(each) ? each.length : 0), 0);
  return names > MOST_NAMES ? { overLimit: `more than ${MOST_NAMES} names` } : { findings, compiled };
}

/** The parser cannot wait. So where it needs esbuild, it is stopped, and started again once that has run. */
async function read(task: Task): Promise<Read> {
  const done = new Map<string, Exclude<Transformed, { overLimit: string }>>();
  for (;;) {
    let wanted: [string, TransformOptions] = ["", {}];
    try {
      return readWith(task, (...call) => {
        const result = done.get(JSON.stringify(call));
        wanted = call;
        if (!result) throw missing();
        if ("code" in result) return result.code;
        throw Object.assign(new Error("esbuild cannot parse it."), result);
      });
    } catch (error) {
      if (error instanceof RangeError) return { overLimit: "more stack or memory than there is" };
      if (!isMissing(error)) throw error;
    }
    if (!esbuild) return { lacksEsbuild: true };
    const result = await runEsbuild(esbuild, ...wanted);
    if ("overLimit" in result) return result;
    done.set(JSON.stringify(wanted), result);
  }
}

process.on("message", async (task: Task) => process.send?.(await read(task)));
process.on("disconnect", () => process.exit(0));
process.send?.("ready");
