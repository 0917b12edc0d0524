// A warm start under a baseline with 1,000 revocations, against the same start with no baseline.
import { createHash } from "node:crypto";
import { mkdirSync, writeFileSync } from "node:fs";
import path from "node:path";
import { startCdn } from "./cdn.mjs";
import { alternate, CHECKOUT, createProject, extmod, FINISH, printRatio } from "./harness.mjs";

const REVOCATIONS = 1000;
const digest = (algorithm, index, encoding) => createHash(algorithm).update(String(index)).digest(encoding);

/** Advisories give sha256, which each module must then be hashed with too. Each URL is on the module's own host. */
function revocations(origin) {
  const kinds = [
    ...Array(5).fill((index) => ({ integrity: `sha256-${digest("sha256", index, "base64")}` })),
    ...Array(2).fill((index) => ({ integrity: `sha384-${digest("sha384", index, "base64")}` })),
    ...Array(2).fill((index) => ({ url: `${origin}/package-${index}@1.0.0/` })),
    (index) => ({ key: `sha256:${digest("sha256", index, "hex")}` }),
  ];
  return Array.from({ length: REVOCATIONS }, (_, index) => ({
    ...kinds[index % kinds.length](index),
    reason: `INC-${index}`,
  }));
}

export async function baselines(node, _major, rounds) {
  const company = createProject({});
  const site = { company: path.join(company, "site") };
  const origin = await startCdn({ "lodash-es": path.join(CHECKOUT, "node_modules/lodash-es") }, "no-cache");
  const hosts = { asked: await startCdn(site, "no-cache"), fresh: await startCdn(site, "max-age=60") };
  const file = path.join(company, "rules/baseline.json");
  mkdirSync(path.dirname(file));
  writeFileSync(file, JSON.stringify({ version: "1.0", revoked: revocations(origin.url) }, null, 2));
  await extmod(company, node, "keygen security");
  const followers = {};
  for (const [name, { url }] of Object.entries(hosts)) {
    await extmod(
      company,
      node,
      `publish rules --base-url ${url}/company/${name}/ --key security.key --out site/${name}`,
    );
    const baseline = { url: `${url}/company/${name}/baseline.json`, signers: ["security"] };
    followers[name] = path.join(company, `${name}.json`);
    writeFileSync(
      followers[name],
      JSON.stringify({ version: "1.0", signers: { security: { publicKey: "security.pub" } }, baseline }),
    );
  }

  for (const [title, entry, command, must] of [
    ["lodash-es", "lodash.js", "pin", 1.1],
    ["lodash-es, prelinked", "lodash.js", "prelink"],
    ["one module", "identity.js", "pin"],
  ]) {
    const url = `${origin.url}/lodash-es/${entry}`;
    const cwd = createProject({ "app.mjs": `import "${url}"; ${FINISH}` });
    for (const each of new Set(["pin", command])) await extmod(cwd, node, `policy ${each} ${url}`, origin);
    const under = (baseline, host) => () => extmod(cwd, node, `run --baseline ${baseline} app.mjs`, host);
    const contenders = { none: () => extmod(cwd, node, "run app.mjs"), file: under(file) };
    // Extra certificates slow a start, so a published baseline is compared with a start that has them too.
    const published = must && {
      noneAsked: () => extmod(cwd, node, "run app.mjs", hosts.asked),
      asked: under(followers.asked, hosts.asked),
      noneFresh: () => extmod(cwd, node, "run app.mjs", hosts.fresh),
      fresh: under(followers.fresh, hosts.fresh),
    };
    const times = await alternate({ ...contenders, ...published }, rounds);
    printRatio(`${title}, under a baseline file`, times.file.ms, times.none.ms, { must });
    if (!published) continue;
    printRatio(`${title}, under a published one, with a request`, times.asked.ms, times.noneAsked.ms);
    printRatio(`${title}, under a published one, within its max-age`, times.fresh.ms, times.noneFresh.ms);
  }
  await Promise.all([origin, ...Object.values(hosts)].map(({ stop }) => stop()));
}
