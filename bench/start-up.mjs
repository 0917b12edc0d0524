// Whole processes: extmod against plain Node and against Deno.
import { cpSync, readFileSync, writeFileSync } from "node:fs";
import path from "node:path";
import { startCdn } from "./cdn.mjs";
import {
  alternate,
  CHECKOUT,
  createProject,
  DENO,
  extmod,
  FINISH,
  measure,
  printRatio,
  RUNTIMES,
  setAside,
} from "./harness.mjs";

const CHAIN_DEPTH = 30;

function chainFolder() {
  const link = (level) => [
    `${level}.js`,
    level === CHAIN_DEPTH - 1
      ? "export default 0;"
      : `import next from "./${level + 1}.js"; export default next + 1;`,
  ];
  return createProject({
    ...Object.fromEntries(Array.from({ length: CHAIN_DEPTH }, (_, level) => link(level))),
    "package.json": '{ "type": "module" }',
  });
}

/** The same graph three ways: pinned under extmod, from node_modules, and under Deno. */
async function contendersFor(node, origin, name, folder, entry) {
  const program = (specifier) =>
    `import * as all from "${specifier}"; if (all.__EXTMOD_ERROR) throw all.__EXTMOD_ERROR; ${FINISH}`;
  const url = `${origin.url}/${name}/${entry}`;
  const cwd = createProject({
    "remote.mjs": program(url),
    "local.mjs": program(`./node_modules/${name}/${entry}`),
  });
  cpSync(folder, path.join(cwd, "node_modules", name), {
    recursive: true,
    filter: (file) => file !== path.join(folder, "node_modules"),
  });
  await extmod(cwd, node, `policy pin ${url}`, origin);
  const ours = (bin, env) => extmod(cwd, node, "run remote.mjs", { bin, env });
  const deno = (_, env) =>
    measure(cwd, DENO, ["run", "--quiet", "--no-lock", `--allow-import=${new URL(url).host}`, "remote.mjs"], {
      DENO_DIR: path.join(cwd, "deno"),
      DENO_NO_UPDATE_CHECK: "1",
      ...env,
    });
  await deno(undefined, origin.env);
  const after = (emptied, run) => (bin) => {
    setAside(path.join(cwd, emptied));
    return run(bin, origin.env);
  };
  return {
    cwd,
    url,
    ours,
    deno,
    plain: () => measure(cwd, node, ["local.mjs"]),
    oursCold: after(".extmod/store", ours),
    denoCold: after("deno", deno),
  };
}

/** Copies of a pinned project: one signed and strict, one prelinked, one confined, and one with no pins. */
async function variantsOf({ cwd, url }, node, { env }) {
  const copy = (change) => {
    const policy = JSON.parse(readFileSync(path.join(cwd, ".extmod.json"), "utf8"));
    const folder = createProject({ "remote.mjs": readFileSync(path.join(cwd, "remote.mjs")) });
    writeFileSync(path.join(folder, ".extmod.json"), JSON.stringify({ ...policy, ...change }, null, 2));
    return folder;
  };
  const [strict, prelinked, confined] = [copy({}), copy({}), copy({ permissions: { read: ["."] } })];
  for (const command of [
    "keygen me",
    "policy add-signer me --key me.pub",
    `policy add-scope ${new URL(".", url)} --signer me --bundle pins.json`,
    "sign --pins --key me.key --out pins.json",
  ]) {
    await extmod(strict, node, command);
  }
  for (const folder of [strict, confined]) await extmod(folder, node, "run remote.mjs", { env });
  await extmod(prelinked, node, "policy prelink remote.mjs", { env });
  const live = copy({ policy: { scopes: { [new URL(".", url)]: { dependencies: true } }, resources: {} } });
  return {
    strict: (bin) => extmod(strict, node, "run --strict remote.mjs", { bin }),
    prelinked: (bin) => extmod(prelinked, node, "run remote.mjs", { bin }),
    confined: (bin) => extmod(confined, node, "run remote.mjs", { bin }),
    liveCold(bin) {
      setAside(path.join(live, ".extmod/store"));
      return extmod(live, node, "run remote.mjs", { bin, env });
    },
  };
}

export async function startUp(node, major, rounds, earlier) {
  const chain = chainFolder();
  const folders = {
    "lodash-es": path.join(CHECKOUT, "node_modules/lodash-es"),
    zod: path.join(RUNTIMES, "zod"),
    chain,
    one: chain,
  };
  const origin = await startCdn(folders, "max-age=31536000, immutable");
  const contenders = (name, entry) => contendersFor(node, origin, name, folders[name], entry);
  const target = (must, aim) => (major >= 24 ? { must, aim } : {});
  const changes = [];
  /** With `--against`, each of extmod's contenders also runs as the earlier commit, in the same rounds. */
  const race = async (title, runs, count) => {
    const names = earlier ? Object.keys(runs).filter((name) => !/^(?:plain|deno)/.test(name)) : [];
    const paired = Object.entries(runs).flatMap(([name, run]) => [
      [name, run],
      ...(names.includes(name) ? [[`earlier ${name}`, () => run(earlier.bin)]] : []),
    ]);
    const times = await alternate(Object.fromEntries(paired), count);
    for (const name of names)
      changes.push([`${title} (${name}), against ${earlier.name}`, times[name], times[`earlier ${name}`]]);
    return times;
  };
  const coldRounds = Math.ceil(rounds / 2);

  const lodash = await contenders("lodash-es", "lodash.js");
  const { strict, prelinked, confined, liveCold } = await variantsOf(lodash, node, origin);
  const warm = await race(
    "lodash-es, warm",
    { ours: lodash.ours, plain: lodash.plain, deno: lodash.deno, strict, confined, prelinked },
    rounds,
  );
  printRatio(
    "lodash-es, warm and pinned, against node_modules",
    warm.ours.ms,
    warm.plain.ms,
    major === 20 ? { must: 1.8 } : target(1, 0.7),
  );
  printRatio("lodash-es, warm and pinned, against Deno", warm.ours.ms, warm.deno.ms, target(1.8, 1.4));
  printRatio("lodash-es, warm and prelinked, against Deno", warm.prelinked.ms, warm.deno.ms, target(1, 0.8));
  printRatio("lodash-es, prelinked against pinned", warm.prelinked.ms, warm.ours.ms, { must: 0.67 });
  printRatio(
    "lodash-es, prelinked, peak memory, against node_modules",
    warm.prelinked.megabytes,
    warm.plain.megabytes,
    {
      unit: "MB",
      ...target(1.3, 1),
    },
  );
  printRatio("lodash-es, peak memory, against node_modules", warm.ours.megabytes, warm.plain.megabytes, {
    unit: "MB",
    ...target(1.3, 1),
  });
  printRatio("lodash-es, strict against pinned", warm.strict.ms, warm.ours.ms, { must: 1.3 });
  printRatio("lodash-es, confined against unconfined", warm.confined.ms, warm.ours.ms, { must: 2 });
  const cold = await race(
    "lodash-es, cold",
    { ours: lodash.oursCold, live: liveCold, deno: lodash.denoCold },
    coldRounds,
  );
  printRatio("lodash-es, cold and pinned, against Deno", cold.ours.ms, cold.deno.ms, target(1.4, 1));
  printRatio("lodash-es, cold with no pins, against Deno", cold.live.ms, cold.deno.ms, target(1.8, 1));
  for (const name of ["oursCold", "denoCold"]) {
    origin.connections = 0;
    await lodash[name]();
    console.log(
      `  lodash-es, cold, connections of ${name === "oursCold" ? "extmod" : "Deno"}: ${origin.connections}`,
    );
  }

  const deep = await contenders("chain", "0.js");
  const deepCold = await race("a chain, cold", { ours: deep.oursCold, deno: deep.denoCold }, coldRounds);
  printRatio(
    `a chain ${CHAIN_DEPTH} deep, cold and pinned, against Deno`,
    deepCold.ours.ms,
    deepCold.deno.ms,
    target(0.8, 0.4),
  );

  const empty = createProject(
    { "app.mjs": FINISH },
    { scopes: { "https://cdn.example.com/": { integrity: false } } },
  );
  const none = await race(
    "no remote import",
    {
      ours: (bin) => extmod(empty, node, "run app.mjs", { bin }),
      plain: () => measure(empty, node, ["app.mjs"]),
    },
    rounds * 2,
  );
  printRatio("no remote import, against plain Node", none.ours.ms, none.plain.ms, target(1.5, 1.15));

  for (const [title, name, entry, warmTarget, coldTarget] of [
    ["one module", "one", `${CHAIN_DEPTH - 1}.js`, target(1.5, 1.25), target(1.8, 1.3)],
    ["zod", "zod", "index.js"],
  ]) {
    const { ours, plain, deno, oursCold, denoCold } = await contenders(name, entry);
    const times = {
      ...(await race(`${title}, warm`, { ours, plain, deno }, rounds)),
      ...(await race(`${title}, cold`, { oursCold, denoCold }, coldRounds)),
    };
    printRatio(`${title}, warm and pinned, against node_modules`, times.ours.ms, times.plain.ms, warmTarget);
    printRatio(`${title}, warm and pinned, against Deno`, times.ours.ms, times.deno.ms);
    printRatio(`${title}, cold and pinned, against Deno`, times.oursCold.ms, times.denoCold.ms, coldTarget);
  }
  for (const [title, now, before] of changes) printRatio(title, now.ms, before.ms);
  if (earlier)
    printRatio(
      `lodash-es, peak memory, against ${earlier.name}`,
      warm.ours.megabytes,
      warm["earlier ours"].megabytes,
      { unit: "MB" },
    );
  await origin.stop();
}
