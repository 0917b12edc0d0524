// What `isolate` costs: at the start, at each call, and in real work. The other side has no `isolate` in its policy.
import { execFileSync } from "node:child_process";
import path from "node:path";
import { startOrigin } from "../examples/static-origin.mjs";
import { HOW_TO_INSTALL, IS_INSTALLED, PACKAGES, servePackages } from "../test/real-packages/packages.mjs";
import { alternate, CHECKOUT, createProject, extmod, FINISH, measure, printRatio } from "./harness.mjs";

const SMALL = `const RATES = { gold: 0.1, silver: 0.05 };
export const add = (a, b) => (a + b) | 0;
export function price({ total, tier }) {
  return Math.round(total * (1 - (RATES[tier] ?? 0)));
}`;
const CALLS = 100_000_000;

/** A program that times `work` after a round of warm-up, and prints the median of five. */
const timing = (lead, work) => `${lead}
  const times = [];
  for (let round = 0; round <= 5; round++) {
    const started = performance.now();
    if (!(${work})()) throw new Error("no result");
    times.push(performance.now() - started);
  }
  console.log("took", times.slice(1).sort((a, b) => a - b)[2]); ${FINISH}`;

/** In short loops, since V8 may never replace the code of one long one. */
const calling = (callee) => `() => Array.from({ length: ${CALLS / 10_000} }, () => {
  let sum = 1;
  for (let n = 0; n < 10_000; n++) sum = ${callee}(sum, n) | 1;
  return sum;
}).every(Boolean)`;

const MARKDOWN = `"# Title *one*\\n\\nSome **bold** text, a [link](https://example.com/a_b) and \`code\`.\\n\\n- a\\n- b\\n  1. c\\n\\n> quote\\n\\n| x | y |\\n| - | - |\\n| 1 | 2 |\\n\\n~~~js\\nlet a = 1 < 2;\\n~~~\\n\\n".repeat(50)`;
const DATA = `Array.from({ length: 100 }, (_, n) => ({ id: n, name: "item " + n, tags: ["a", "b: c"], size: { w: n / 3, ok: n % 2 === 0 }, note: "two\\nlines" }))`;
const repeating = (times, call) => `() => Array.from({ length: ${times} }, () => ${call}).every(Boolean)`;
const WORK = {
  marked: timing(
    `import { marked } from "marked"; const text = ${MARKDOWN};`,
    repeating(40, "marked.parse(text)"),
  ),
  yaml: timing(
    `import { parse, stringify } from "yaml"; const data = ${DATA};`,
    repeating(12, "parse(stringify(data))"),
  ),
};

function timed(node, cwd, file) {
  return async () => {
    const sample = await extmod(cwd, node, `run ${file}`);
    return { ...sample, ms: Number(/^took (.*)/m.exec(sample.output)[1]) };
  };
}

export async function isolation(node, _major, rounds) {
  const origin = await startOrigin(
    { lodash: path.join(CHECKOUT, "node_modules/lodash-es") },
    { cacheControl: "max-age=3600" },
  );
  origin.overrides.set("/small.mjs", SMALL);
  const url = `${origin.url}/small.mjs`;
  const lodash = `${origin.url}/lodash/lodash.js`;
  const files = {
    "lodash.mjs": `import { chunk } from "${lodash}"; if (chunk([1, 2]).length !== 2) throw 0; ${FINISH}`,
    "empty.mjs": FINISH,
    "start.mjs": `import { price } from "${url}"; if (price({ total: 10, tier: "gold" }) !== 9) throw 0; ${FINISH}`,
    "named.mjs": timing(`import { add } from "${url}";`, calling("add")),
    "live.mjs": timing(
      `import { live } from "extmod"; const rules = await live("${url}"); rules.stop(); const { current } = rules;`,
      calling("current.add"),
    ),
  };
  const [plain, isolated] = [createProject(files), createProject(files)];
  await extmod(plain, node, `policy pin ${url}`);
  await extmod(isolated, node, `policy pin --isolate ${url}`);
  const start = await alternate(
    {
      empty: () => measure(plain, node, ["empty.mjs"]),
      plain: () => extmod(plain, node, "run start.mjs"),
      isolated: () => extmod(isolated, node, "run start.mjs"),
    },
    rounds * 2,
  );
  printRatio(
    "one small module, warm: what isolation adds / an empty Node",
    start.isolated.ms - start.plain.ms,
    start.empty.ms,
    { must: 1, aim: 0.7 },
  );

  await extmod(plain, node, `policy pin ${lodash}`);
  await extmod(isolated, node, `policy pin --isolate ${lodash}`);
  const large = await alternate(
    {
      plain: () => extmod(plain, node, "run lodash.mjs"),
      isolated: () => extmod(isolated, node, "run lodash.mjs"),
    },
    Math.ceil(rounds / 2),
  );
  printRatio("lodash-es, warm, isolated / not", large.isolated.ms, large.plain.ms);

  const compare = async (title, file, folders, must) => {
    const contenders = Object.entries(folders).map(([name, cwd]) => [name, timed(node, cwd, file)]);
    const result = await alternate(Object.fromEntries(contenders), Math.ceil(rounds / 4));
    printRatio(`${title}, isolated / not`, result.isolated.ms, result.plain.ms, { must });
    if (result.beside)
      printRatio(`${title}, isolated / in the locked-down app`, result.isolated.ms, result.beside.ms);
  };
  await compare("100 million calls of a named import", "named.mjs", { isolated, plain }, 2);
  await compare("the same through live()", "live.mjs", { isolated, plain }, 2);
  await origin.stop();

  if (!IS_INSTALLED)
    execFileSync("npm", HOW_TO_INSTALL.split(" ").slice(1), { cwd: CHECKOUT, stdio: "inherit" });
  const packages = await servePackages(Object.keys(WORK));
  for (const [name, program] of Object.entries(WORK)) {
    const under = (policy) => createProject({ "app.mjs": program, ".extmod.json": JSON.stringify(policy) });
    const beside = packages.policy();
    beside.policy.scopes["https://unused.example.com/"] = { isolate: true };
    const folders = {
      isolated: under(packages.policy(PACKAGES[name].isolate)),
      plain: under(packages.policy()),
      beside: under(beside),
    };
    await compare(name, "app.mjs", folders, 1.3);
  }
  await packages.stop();
}
