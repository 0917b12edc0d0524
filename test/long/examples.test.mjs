import { readFileSync } from "node:fs";
import { expect, test } from "vitest";
import { copyExample, freePort, publishExample, startServer } from "../helpers/examples.mjs";
import { mockSigstore } from "../helpers/keyless.mjs";
import { startOrigin } from "../helpers/origin.mjs";
import { BIN, CHECKOUT, eventually, NODE, requirePosix, start } from "../helpers/process.mjs";

test("the demo takes lodash-es from denied to strict, and isolates and revokes a nosy module", async () => {
  const result = await start(NODE, ["examples/demo/demo.mjs"], { cwd: CHECKOUT, input: "" }).done;
  expect(result).toMatchObject({
    status: 0,
    stdout: expect.stringContaining("Every step ended as it should."),
  });
});

const greetingOf = async ({ url }) => (await (await fetch(`${url}/?user=ada`)).json()).greeting;
const edit = (project, from, to) =>
  project.write("remote/flags.mjs", project.read("remote/flags.mjs").replace(from, to));

test("the feature-flags server takes each good release, and outlives a bad one, a replay and a restart", async () => {
  const project = await publishExample("feature-flags");
  const PUBLISH = "publish remote --key publisher.key --out site";
  const server = await startServer(project, "run server.mjs");
  expect(await (await fetch(`${server.url}/?user=ada`)).json()).toEqual({ greeting: "Hello", beta: true });
  const first = project.read("site/release.sigstore.json");
  edit(project, "Hello", "Howdy");
  await project.ok(PUBLISH);
  await eventually(async () => expect(await greetingOf(server)).toBe("Howdy"));

  edit(project, 'greeting = "Howdy"', "= ");
  expect(await project.extmod(PUBLISH)).toMatchObject({
    status: 1,
    stderr: expect.stringContaining("flags.mjs:2"),
  });
  edit(project, "= ", "greeting = 7");
  await project.ok(PUBLISH);
  await server.until(/Flags refused: "accept"/);
  expect(await greetingOf(await startServer(project, "run server.mjs"))).toBe("Howdy");
  project.write("site/release.sigstore.json", first);
  await server.until(/Flags refused: RELEASE_ROLLBACK/);
  await project.ok("publish --rollback 1 --key publisher.key --out site");
  await eventually(async () => expect(await greetingOf(server)).toBe("Hello"));
});

test("its workflow publishes, renews and rolls back keylessly, for its production policy", async (context) => {
  requirePosix(context, "a POSIX shell");
  const sigstore = await mockSigstore();
  const services = await sigstore.listen();
  const project = copyExample("feature-flags");
  project.write("root.json", sigstore.trustedRoot);
  const base = `http://127.0.0.1:${await freePort()}/flags/`;
  const local = (file) => project.read(file).replaceAll("https://acme.github.io/flags/", base);
  const steps = [...local("publish.yml").matchAll(/run: npx extmod (.*)/g)].map(([, words]) =>
    words.replace("--keyless", `--keyless ${services.flags.join(" ")} --trusted-root root.json`),
  );
  const [push, schedule, dispatch, prune] = steps.map(
    (words) => (env) =>
      start("sh", ["-c", `"$0" "$1" ${words}`, NODE, BIN], {
        cwd: project.folder,
        env: { ...services.job(), ...env },
        input: "",
      }).done,
  );
  project.write(".extmod.json", local("production.extmod.json"));
  project.editPolicy(({ signers }) => Object.assign(signers.ci, { trustedRoot: "root.json" }));

  expect(await push()).toMatchObject({ status: 0, stderr: "" });
  edit(project, "Hello", "Howdy");
  for (const step of [push, schedule, dispatch, prune])
    expect(await step()).toMatchObject({ status: 0, stderr: "" });
  await project.start("serve site").until(/Serving/);
  const server = await startServer(project, "run server.mjs");
  expect(await greetingOf(server)).toBe("Hello");
  expect(project.records[0]).toMatchObject({
    sequence: 4,
    signatures: [{ repository: "https://github.com/acme/flags", commit: "c0ffee" }],
  });
  expect(await project.ok("audit --list")).toContain(
    "in https://github.com/acme/flags at c0ffee), release 4",
  );

  // What another branch has signed is neither loaded nor signed again.
  await push(services.job("refs/heads/other"));
  await server.until(/Flags refused: SIGNER_UNTRUSTED/);
  const logged = () => services.paths().filter((url) => url.includes("/log/")).length;
  expect([await schedule(), logged()]).toMatchObject([
    { status: 1, stderr: expect.stringContaining("is not signed by") },
    5,
  ]);
  expect(await dispatch({ SEQUENCE: "2" })).toMatchObject({ status: 0 });
  await eventually(async () => expect(await greetingOf(server)).toBe("Howdy"));
});

test("the pricing server gives each rule its own grants, takes a new one, and outlives bad ones", async () => {
  const [project, elsewhere] = await Promise.all([publishExample("pricing-rules"), startOrigin()]);
  project.link("express");
  const server = await startServer(project, "run server.mjs", { BOOKSHOP_PERCENT: "50", PAYMENT_KEY: "k" });
  const quote = async (customer, cart = "bread,bread,bread") =>
    (await fetch(`${server.url}/${customer}?cart=${cart}`)).json();
  const listPrice = (total) => ({ total, note: "List price" });
  expect(await quote("bakery")).toEqual({ total: 600, note: expect.stringContaining("€3.00") });
  expect(await quote("bookshop")).toEqual({ total: 450, note: "50% off" });
  expect(await quote("nosy")).toEqual(listPrice(900));
  await server.until(/rule of nosy failed: CAPABILITY_DENIED .*PAYMENT_KEY/);
  expect(await quote("bookshop", "book")).toMatchObject({
    total: 1500,
    note: expect.stringContaining("Few"),
  });
  const [looping, served] = await Promise.all([quote("runaway", "bread"), quote("bakery")]);
  expect([looping, served.total, await quote("runaway", "book")]).toEqual([
    listPrice(300),
    600,
    listPrice(1500),
  ]);
  await server.until(/runaway failed: SANDBOX_TIMEOUT[\s\S]*runaway failed: SANDBOX_MEMORY/);

  project.write("remote/bakery/rule.mjs", "export const price = process.env.BOOKSHOP_PERCENT;");
  project.write(
    "remote/nosy/rule.mjs",
    `export function price(cart) {
      if (cart.total === 300) throw Object.create(null);
      if (cart.total === 1500) return Object.assign(cart, { total: 9999, note: "dearer" });
      fetch("${elsewhere.url}/");
      return { total: 1, note: "new" };
    }`,
  );
  await project.ok("publish remote --key publisher.key --out site");
  await server.until(/Trouble with the rule of bakery: .*BOOKSHOP_PERCENT/);
  await eventually(async () => expect(await quote("nosy")).toEqual({ total: 1, note: "new" }));
  await server.until(/nosy.*: SANDBOX_CRASHED .*may not load or fetch/);
  expect([await quote("nosy", "bread"), await quote("nosy", "book")]).toEqual([
    listPrice(300),
    listPrice(1500),
  ]);
  expect(await quote("bakery")).toMatchObject({ total: 600 });
  expect(elsewhere.requests).toEqual([]);
});

test("the fleet's services follow their baseline through the incident in the examples' README", async () => {
  const project = copyExample("fleet");
  const ports = { 4310: await freePort(), 4311: await freePort() };
  const local = (text) => text.replace(/(?<=:)431[01]/g, (port) => ports[port]);
  const configs = [
    "follow-company.json",
    "company/baseline.json",
    "services/checkout/.extmod.json",
    "services/invoices/.extmod.json",
  ];
  for (const file of configs) project.write(file, local(project.read(file)));
  await project.startNode(["publish.mjs"]).until(/Serving[\s\S]*Serving/);
  const services = [];
  for (const name of ["checkout", "invoices"]) {
    await project.ok(`validate -p services/${name} --online services/${name}/server.mjs --max-warnings 0`);
    services.push(await startServer(project, `run -p services/${name} services/${name}/server.mjs`));
  }
  const [checkout, invoices] = services;
  const price = async () => Number(await (await fetch(checkout.url)).text());
  expect([await price(), await (await fetch(invoices.url)).text()]).toEqual([90, "Discount: 10%\n"]);

  const before = project.read("company/baseline.json");
  const readme = readFileSync(`${CHECKOUT}/examples/README.md`, "utf8").split("## The fleet")[1];
  const [revoke, publish] = local(readme).match(/(?<=^npx extmod ).*/gm);
  await project.ok(revoke, publish);
  expect(await invoices.done).toMatchObject({ status: 1, stdout: expect.stringContaining("Closed.") });
  await eventually(async () => expect(await price()).toBe(100));
  project.write("company/baseline.json", before);
  await project.ok(publish);
  await eventually(async () => expect(await price()).toBe(90));
});
