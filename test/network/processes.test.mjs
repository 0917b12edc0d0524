// Real processes, in which the fetcher has a thread of its own or shares the hooks'.
import { expect, test } from "vitest";
import { BIN } from "../helpers/process.mjs";
import { projectFor } from "../helpers/project.mjs";
import { randomFrom, SEED } from "../helpers/properties.mjs";
import { framedOrigin, goAway, head, lastPart, part, reset, whole } from "./frames.mjs";
import { BODY, originOver, PROTOCOLS, pathsUpTo, trustIn, versionsOf } from "./network.mjs";

test("a command and a program each use one connection", async (context) => {
  const paths = pathsUpTo(40);
  const origin = await originOver(context, "HTTP/2", {
    "/a.mjs": `${paths.map((path) => `import "${path}";`).join("")} ${BODY}`,
    "*": "",
  });
  const project = projectFor(origin);
  const env = trustIn(project);
  expect(await project.extmod(`policy pin ${origin.url}/a.mjs`, { env })).toMatchObject({ status: 0 });
  expect(await project.import(`${origin.url}/a.mjs`, { env, flags: ["--clear-cache"] })).toEqual({
    ok: true,
  });
  expect([origin.sockets.length, origin.requests.length, versionsOf(origin), project.stderr]).toEqual([
    2,
    82,
    ["2.0"],
    "",
  ]);
});

test("an HTTP/2 origin costs neither the whole of undici nor its HTTP/1.1 parser", async (context) => {
  const loaded = [];
  for (const protocol of PROTOCOLS) {
    const origin = await originOver(context, protocol, { "*": "{}" });
    const project = projectFor(origin, {
      "spy.cjs": `const { Instance } = WebAssembly;
        let hasParser = false;
        WebAssembly.Instance = function (...given) {
          const instance = new Instance(...given);
          hasParser ||= "llhttp_alloc" in instance.exports;
          return instance;
        };
        const fs = require("node:fs"), { readFileSync } = fs, files = [];
        fs.readFileSync = (...given) => files.push(given[0]) && readFileSync(...given);
        process.on("exit", () => console.error(JSON.stringify([hasParser, /on-undici/.test(files), /lib-undici/.test(files)])));`,
    });
    const command = ["--require", "./spy.cjs", BIN, "fetch", `${origin.url}/a.json`];
    const { status, stderr } = await project.node(command, { env: trustIn(project) });
    loaded.push([status, ...JSON.parse(stderr.trim().split("\n").at(-1))]);
  }
  expect(loaded).toEqual([
    [0, true, true, false],
    [0, false, true, false],
  ]);
});

test("whatever happens to the streams, a program runs whole modules or none, and does not crash", async (context) => {
  const random = randomFrom(SEED);
  // The first part alone is valid code that gives another answer.
  const [start, rest] = ["export let ok = false;", "ok = true;"];
  const faults = [
    ({ id, send }) => send(reset(id, "NO_ERROR")),
    ({ id, send }) => send(reset(id, "CANCEL")),
    ({ id, send }) => send(reset(id, "INTERNAL_ERROR")),
    ({ id, send }) => send(goAway(id), lastPart(id, rest)),
    ({ id, send }) => send(goAway(id, "INTERNAL_ERROR")),
    ({ socket }) => socket.end(),
    ({ socket }) => socket.destroy(),
  ];
  const origin = await framedOrigin(context, (stream) => {
    if (stream.socket.isDone) return;
    if (stream.nth % 9 !== 0) return stream.send(whole(stream.id, start + rest));
    stream.send(head(stream.id), part(stream.id, start));
    const fault = Math.floor(random() * faults.length);
    stream.socket.isDone = fault >= 3;
    faults[fault](stream);
  });
  const project = projectFor(origin, {
    "app.mjs": `const outcomes = new Set();
      for (let round = 0; round < 15; round++) {
        const urls = [1, 2, 3, 4, 5].map((index) => "${origin.url}/" + round + "-" + index + ".mjs");
        for (const module of await Promise.all(urls.map((url) => import(url))))
          outcomes.add(module.__EXTMOD_ERROR?.code ?? module.ok);
      }
      outcomes.delete("NETWORK");
      console.log([...outcomes].join());`,
  });
  expect(await project.extmod("run app.mjs", { env: trustIn(project) })).toMatchObject({
    status: 0,
    stdout: "true\n",
  });
  expect(origin.streams).toBeGreaterThan(75);
});
