// What a sandbox costs, against a bare child process: a call, a start, and the memory of an idle one.
import { startOrigin } from "../examples/static-origin.mjs";
import { createProject, extmod, printRatio } from "./harness.mjs";

const RULE = `const RATES = { gold: 0.1, silver: 0.05 };
export function price({ total, tier }) {
  return { total: Math.round(total * (1 - (RATES[tier] ?? 0))), note: tier };
}`;

/** Both sides are timed in turn, in one program. The name of a bare child keeps extmod's hooks out of it. */
const app = (url, rounds) => `import { spawn } from "node:child_process";
import { once } from "node:events";
import { readFileSync } from "node:fs";
import { setTimeout as sleep } from "node:timers/promises";
import { sandbox } from "extmod";

const ORDER = { total: 100, tier: "gold", items: [{ name: "bread", cents: 300 }] };
const median = (values) => values.sort((a, b) => a - b)[values.length >> 1];
const bare = (file, stdio) => spawn(process.execPath, [file], { argv0: "extmod-bare", env: {}, stdio });
const children = () => readFileSync("/proc/self/task/" + process.pid + "/children", "utf8").trim().split(" ");
const named = (name) => children().find((pid) => readFileSync("/proc/" + pid + "/cmdline", "utf8").startsWith(name));
const megabytes = (pid, field) => Number(readFileSync("/proc/" + pid + "/status", "utf8").match(field + ":\\\\s*(\\\\d+)")[1]) / 1024;
async function compare(contenders) {
  const times = contenders.map(() => []);
  for (let round = 0; round <= ${rounds}; round++)
    for (const [index, work] of contenders.entries()) {
      const started = performance.now();
      const after = await work();
      if (round > 0) times[index].push(performance.now() - started);
      await after?.();
    }
  return times.map(median);
}
async function start() {
  const plugin = await sandbox("${url}");
  if ((await plugin.call("price", ORDER)).total !== 90) throw new Error("wrong price");
  return async () => { await plugin.close(); await sleep(20); };
}
const empty = async () => void (await once(bare("empty.cjs", "ignore"), "exit"));

const [first, emptyFirst] = await compare([start, empty]);
const plugin = await sandbox("${url}");
const further = await compare([start, empty]);

const echo = bare("echo.cjs", ["ignore", "ignore", "ignore", "ipc"]);
const roundTrip = () => new Promise((resolve) => echo.once("message", resolve).send(ORDER));
const repeating = (call) => async () => { for (let n = 0; n < 5000; n++) await call(); };
const call = (await compare([repeating(() => plugin.call("price", ORDER)), repeating(roundTrip)])).map((ms) => ms / 5);
echo.kill();
await plugin.close();

await start();
const idle = bare("idle.cjs", "ignore");
await sleep(2000);
const memory = (field) => [named("extmod-sandbox"), idle.pid, named("extmod-watchdog")].map((pid) => megabytes(pid, field));
console.log("figures", JSON.stringify({ first: [first, emptyFirst], further, call, resident: memory("VmRSS"), own: memory("RssAnon") }));
idle.kill();`;

export async function sandbox(node, _major, rounds) {
  const origin = await startOrigin({}, { cacheControl: "max-age=3600" });
  origin.overrides.set("/rule.mjs", RULE);
  const url = `${origin.url}/rule.mjs`;
  const files = {
    "app.mjs": app(url, rounds),
    "empty.cjs": "",
    "idle.cjs": "setInterval(() => {}, 1e6);",
    "echo.cjs": 'process.on("message", ({ total, tier }) => process.send({ total, note: tier }));',
  };
  const project = createProject(files, { scopes: { [`${origin.url}/`]: { sandbox: true } } });
  await extmod(project, node, `policy pin ${url}`);
  const { output } = await extmod(project, node, "run app.mjs");
  await origin.stop();
  const { first, further, call, resident, own } = JSON.parse(/^figures (.*)/m.exec(output)[1]);
  printRatio("a call / a round trip by process.send()", ...call, { unit: "µs", must: 2 });
  printRatio("a start, to the first answer / an empty Node", ...further, { must: 3 });
  printRatio("the same with the watchdog's start / an empty Node", ...first, { must: 3 });
  printRatio("an idle sandbox, resident / an idle empty Node", resident[0], resident[1], {
    unit: "MB",
    must: 1.5,
  });
  printRatio("the same without the pages that all Nodes share", own[0], own[1], { unit: "MB" });
  printRatio("the watchdog, resident / an idle empty Node", resident[2], resident[1], { unit: "MB" });
}
