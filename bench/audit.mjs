// Reading a million records.
import { hash } from "node:crypto";
import { appendFileSync, rmSync } from "node:fs";
import path from "node:path";
import { BIN, createProject, measure } from "./harness.mjs";

const RECORDS = 1_000_000;
const PER_RUN = 1000;
const URLS = 20_000;
const SERVICES = 30;

/** With `isOld`, the records lack the labels and the further hashes, as those of 73f79d6 do. */
export function writeLog(file, { isOld = false, records = RECORDS } = {}) {
  const policy = `sha384-${hash("sha384", "", "base64")}`;
  for (let start = 0; start < records; start += PER_RUN) {
    let prev = null;
    const lines = Array.from({ length: PER_RUN }, (_, index) => {
      const url = `https://cdn${index % 7}.example.com/lib/${(start + index) % URLS}.mjs`;
      const verdict =
        index % 100 === 0
          ? { decision: "deny", code: "UNPINNED", integrity: null }
          : { decision: "allow", code: null, integrity: `sha384-${hash("sha384", url, "base64")}` };
      const run = start / PER_RUN;
      const added = !isOld && {
        labels: { service: `service-${run % SERVICES}`, host: `host-${run % 90}` },
        ...(verdict.integrity && { sha256: hash("sha256", url), sha512: hash("sha512", url) }),
      };
      const place = {
        level: "info",
        time: new Date(1e12 + 1000 * start + index).toISOString(),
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
        ...added,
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

export async function audit(node, _major, rounds, earlier) {
  const cwd = createProject({
    "peak.cjs": 'process.on("exit", () => console.log("finished", process.resourceUsage().maxRSS));',
  });
  const content = hash("sha256", "https://cdn1.example.com/lib/1.mjs");
  const commands = ["audit", "audit verify", "audit --html page.html"];
  for (const isOld of earlier ? [true, false] : [false]) {
    rmSync(path.join(cwd, "big.jsonl"), { force: true });
    writeLog(path.join(cwd, "big.jsonl"), { isOld });
    for (const command of isOld
      ? commands
      : [...commands, "audit verify --collected", `audit --integrity ${content}`]) {
      const bins = earlier && commands.includes(command) ? [BIN, earlier.bin] : [BIN];
      const results = bins.map(() => []);
      for (let round = 0; round < Math.min(rounds, 3); round++)
        for (const [index, bin] of bins.entries())
          results[index].push(
            await measure(cwd, node, ["--require", "./peak.cjs", bin, ...command.split(" "), "big.jsonl"]),
          );
      const [own, other] = results.map((all) => all.sort((a, b) => a.ms - b.ms)[all.length >> 1]);
      const ratio = other
        ? `, ${(own.ms / other.ms).toFixed(2)} of ${earlier.name} (${other.megabytes.toFixed(0)} MB)`
        : "";
      console.log(
        `  extmod ${command.replace(content, "HASH")}, a million ${isOld ? "older " : ""}records: ${(own.ms / 1000).toFixed(1)} s, ${own.megabytes.toFixed(0)} MB${ratio}`,
      );
    }
  }
}
