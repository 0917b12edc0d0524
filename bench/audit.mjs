// Reading a million records.
import { hash } from "node:crypto";
import { appendFileSync } from "node:fs";
import path from "node:path";
import { BIN, createProject, measure } from "./harness.mjs";

const RECORDS = 1_000_000;
const PER_RUN = 1000;
const URLS = 20_000;

function writeLog(file) {
  const policy = `sha384-${hash("sha384", "", "base64")}`;
  for (let start = 0; start < RECORDS; start += PER_RUN) {
    let prev = null;
    const lines = Array.from({ length: PER_RUN }, (_, index) => {
      const url = `https://cdn${index % 7}.example.com/lib/${(start + index) % URLS}.mjs`;
      const verdict =
        index % 100 === 0
          ? { decision: "deny", code: "UNPINNED", integrity: null }
          : { decision: "allow", code: null, integrity: `sha384-${hash("sha384", url, "base64")}` };
      const place = {
        level: "info",
        time: new Date(1e12 + start + index).toISOString(),
        v: 1,
        run: `run-${start}`,
        seq: index + 1,
        prev,
      };
      const line = JSON.stringify({
        ...place,
        url,
        parent: "file:///app/main.mjs",
        ...verdict,
        reason: "pinned",
        rule: url,
        signer: null,
        source: "cache",
        kind: "module",
        strict: false,
        policy,
      });
      prev = hash("sha256", line);
      return `${line}\n`;
    });
    appendFileSync(file, lines.join(""));
  }
}

export async function audit(node) {
  const cwd = createProject({
    "peak.cjs": 'process.on("exit", () => console.log("finished", process.resourceUsage().maxRSS));',
  });
  writeLog(path.join(cwd, "big.jsonl"));
  for (const command of ["audit", "audit verify"]) {
    const { ms, megabytes } = await measure(cwd, node, [
      "--require",
      "./peak.cjs",
      BIN,
      ...command.split(" "),
      "big.jsonl",
    ]);
    console.log(
      `  extmod ${command}, a million records: ${(ms / 1000).toFixed(1)} s, ${megabytes.toFixed(0)} MB`,
    );
  }
}
