// Thirty services follow one published baseline. One `policy revoke` and one `publish` must stop a module in all of them.
import { setTimeout as sleep } from "node:timers/promises";
import { expect, test } from "vitest";
import { baselineWith, policyWith } from "../helpers/folder.mjs";
import { sha256Hex, startOrigin } from "../helpers/origin.mjs";
import { createProject } from "../helpers/project.mjs";
import { HEAD } from "../helpers/site.mjs";

const SERVICES = 30;
const INTERVAL = 3000;
/** The promise to users. It is the one time that a test holds extmod to, since no count could stand for it. */
const DEADLINE = INTERVAL + 2000;
const BAD = 'export const name = "bad";';

/** Each prints when what it gets changes. */
const APPS = {
  live: (url) => `import { live } from "extmod";
    const flags = await live("${url}", { interval: 3600000 });
    const read = () => { try { return flags.current.name; } catch (error) { return error.code; } };`,
  import: (url) =>
    `const read = async () => { const module = await import("${url}"); return module.name ?? module.__EXTMOD_ERROR.code; };`,
  exit: (url) => `import { name } from "${url}";
    const read = () => name;
    process.on("SIGTERM", () => { console.log("REVOKED", Date.now()); process.exit(0); });`,
};
const REPORT = `let last; setInterval(async () => { const now = await read(); if (now !== last) console.log(last = now, Date.now()); }, 200);`;

test("one revoke and one publish stop a module in 30 processes, through replays and an outage", {
  timeout: 300_000,
}, async () => {
  const company = createProject(null, { "company/baseline.json": baselineWith() });
  let replayed;
  const host = await startOrigin({
    "*": ({ url }) => (replayed && url.endsWith(HEAD) ? replayed : company.read(`site${url}`)),
  });
  const cdn = await startOrigin({ "/m.js": BAD });
  const publish = () => company.ok(`publish company --base-url ${host.url}/ --key security.key --out site`);
  await company.ok("keygen security");
  await publish();
  const first = company.read(`site/${HEAD}`);
  await publish();
  const second = company.read(`site/${HEAD}`);
  company.write("follow.json", {
    version: "1.0",
    signers: { security: { publicKey: "security.pub" } },
    baseline: { url: `${host.url}/baseline.json`, signers: ["security"], interval: INTERVAL },
  });

  const services = [];
  for (let index = 0; index < SERVICES; index++) {
    const kind = Object.keys(APPS)[index % 3];
    const folder = `services/${index}`;
    const onrevoked = kind === "exit" ? "exit" : "warn";
    company.write(
      `${folder}/.extmod.json`,
      policyWith({ baseline: "../../follow.json", onrevoked, scopes: { [cdn.url]: {} } }),
    );
    company.write(`${folder}/app.mjs`, APPS[kind](`${cdn.url}/m.js`) + REPORT);
    const running = company.start("run app.mjs", { cwd: company.path(folder) });
    services.push({ ...running, kind, folder });
    await running.until(/^bad /);
  }
  const inAll = (pattern, stream, some = services) =>
    Promise.all(some.map(({ until }) => until(pattern, stream)));
  const seenBy = ({ output }) => output.stdout.match(/^\w+/gm);

  replayed = first;
  await inAll(/RELEASE_ROLLBACK/, "stderr");
  replayed = undefined;
  await host.stop();
  await inAll(/stays in force\. NETWORK/, "stderr");
  expect(services.map(seenBy)).toEqual(Array(SERVICES).fill(["bad"]));

  await company.ok(`policy revoke sha256:${sha256Hex(BAD)} --reason INC-204 -p company/baseline.json`);
  await publish();
  await host.restart();
  const published = Date.now();
  const delays = (await inAll(/^REVOKED (\d+)\n/m)).map(([, time]) => time - published);
  console.log(
    `With polls every ${INTERVAL} ms, the services stopped after ${Math.min(...delays)} to ${Math.max(...delays)} ms.`,
  );
  expect(Math.max(...delays)).toBeLessThan(DEADLINE);
  const exiting = services.filter(({ kind }) => kind === "exit");
  const running = services.filter(({ kind }) => kind !== "exit");
  for (const { done } of exiting) expect((await done).status).toBe(1);

  replayed = second;
  await inAll(/Release 3 of the baseline \S+ stays in force\. RELEASE_ROLLBACK/, "stderr", running);
  const restart = async () =>
    (await company.extmod("run app.mjs", { cwd: company.path(exiting[0].folder) })).stderr;
  expect(await restart()).toMatch(/REVOKED: .*INC-204/);
  await host.stop();
  expect(await restart()).toMatch(/NETWORK[\s\S]*REVOKED: .*INC-204/);
  await sleep(INTERVAL);
  expect(services.map(seenBy)).toEqual(Array(SERVICES).fill(["bad", "REVOKED"]));
});
