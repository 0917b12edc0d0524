// The memory of other processes, which Node has no function for.

import { execFileSync } from "node:child_process";
import { readFileSync } from "node:fs";
import path from "node:path";

/** Other systems start a program for each check. */
export const CHECK_MS = process.platform === "linux" ? 10 : 200;

/** Kilobytes, for each of `pids` that is running. On Linux, that leaves out the pages of Node's own binary. */
export function memoryOf(pids: number[], platform = process.platform): Map<number, number> {
  if (platform === "linux") return new Map(pids.flatMap(fromProc));
  if (pids.length === 0) return new Map();
  const [program, args, row] =
    platform === "win32"
      ? [
          path.join(process.env.SystemRoot ?? "", "System32", "tasklist.exe"),
          ["/FO", "CSV", "/NH"],
          /^"[^"]*","(\d+)",.*,"(.*)"/gm,
        ]
      : ["/bin/ps", ["-A", "-o", "pid=", "-o", "rss="], /^\s*(\d+)\s+(\d+)/gm];
  const rows = [...execFileSync(program, args, { encoding: "utf8", windowsHide: true }).matchAll(row)];
  const sizes = rows.map(([, pid, size = ""]): [number, number] => [
    Number(pid),
    Number(size.replace(/\D/g, "")),
  ]);
  return new Map(sizes.filter(([pid]) => pids.includes(pid)));
}

function fromProc(pid: number): [number, number][] {
  let status: string;
  try {
    status = readFileSync(`/proc/${pid}/status`, "utf8");
  } catch {
    return [];
  }
  const field = (name: string): string | undefined =>
    new RegExp(`^${name}:\\s*(\\d+)`, "m").exec(status)?.[1];
  // gVisor has only the total.
  const resident = field("RssAnon") ?? field("VmRSS");
  return resident === undefined ? [] : [[pid, Number(resident) + Number(field("VmSwap") ?? 0)]];
}
