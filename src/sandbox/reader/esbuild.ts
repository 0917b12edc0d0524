// esbuild is not made for hostile code: a few hundred bytes of TypeScript can take it gigabytes. So for a sandbox's
// code it runs once for each file, in a process that is watched as a sandbox is.

import { spawn } from "node:child_process";
import { once } from "node:events";
import type { TransformOptions } from "esbuild";
import { watch } from "../watchdog.js";

const [MEMORY_MB, LONGEST_MS] = [256, 10_000];
/** The output has a source map, which has the input. */
const [GROWTH, LEAST_OUTPUT] = [16, 64 * 1024];
const MESSAGE = /\[ERROR\] (.*)\n\n.*:(\d+):(\d+):\n/;

/** `overLimit` completes "It takes". `errors` are as esbuild's API gives them. */
export type Transformed = { code: string } | { errors: object[] } | { overLimit: string };

/** The command line's spelling of the API's options. */
function flagsOf({ supported = {}, define = {}, tsconfigRaw, ...plain }: TransformOptions): string[] {
  const options = {
    ...plain,
    tsconfigRaw: tsconfigRaw && JSON.stringify(tsconfigRaw),
    logLevel: "error",
    logLimit: 1,
  };
  return [
    ...Object.entries(options).flatMap(([name, value]) =>
      value === undefined ? [] : `--${name.replace(/[A-Z]/g, "-$&").toLowerCase()}=${value}`,
    ),
    ...Object.entries({ supported, define }).flatMap(([name, map]) =>
      Object.entries(map).map(([key, value]) => `--${name}:${key}=${value}`),
    ),
  ];
}

export async function runEsbuild(
  program: string,
  text: string,
  options: TransformOptions,
): Promise<Transformed> {
  const child = spawn(program, flagsOf(options), { env: {}, windowsHide: true });
  await once(child, "spawn");
  let overLimit: string | undefined;
  const kill = (need?: string): void => {
    overLimit ??= need;
    child.kill("SIGKILL");
  };
  const watched = watch(child.pid as number, kill);
  const forgotten = once(child, "exit").then(watched.forget);
  const timer = setTimeout(kill, LONGEST_MS, `more than ${LONGEST_MS} ms`);
  const most = LEAST_OUTPUT + GROWTH * text.length;
  const output = { stdout: "", stderr: "" };
  for (const name of ["stdout", "stderr"] as const)
    child[name].setEncoding("utf8").on("data", (part: string) => {
      if (output[name].length > most) kill(`more than ${most} bytes of output`);
      else output[name] += part;
    });
  child.stdin.on("error", () => undefined);
  void watched.limit(MEMORY_MB).then(() => child.stdin.end(text));
  const [status] = await once(child, "close");
  clearTimeout(timer);
  if (await forgotten) return { overLimit: `more than ${MEMORY_MB} MB` };
  if (status === 0 && !overLimit && output.stdout.length <= most) return { code: output.stdout };
  const [, message, line, column] = MESSAGE.exec(output.stderr.slice(0, 10_000)) ?? [];
  if (message === undefined || overLimit) return { overLimit: overLimit ?? "more than it could get" };
  return { errors: [{ text: message, location: { line: Number(line), column: Number(column) } }] };
}
