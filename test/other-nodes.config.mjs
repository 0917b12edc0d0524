// What `.ci/run` repeats on Node 22, 24 and 26, after it has run every test on Node 20. See docs/testing.md.
import { base } from "../vitest.config.mjs";

export const MAJORS = [22, 24, 26];

/** Each path is a folder in test/, or a file there without its `.test.mjs`. */
export const REPEATS = [
  // Each Node differs in these.
  { on: MAJORS, paths: ["e2e/hooks"], why: "the kind of hooks, and how they chain with others" },
  { on: MAJORS, paths: ["e2e/call-stack"], why: "synchronous hooks read Node's own stack frames" },
  {
    on: MAJORS,
    paths: ["e2e/confinement", "e2e/wider-grants"],
    why: "the permission model, with --allow-net from Node 25",
  },
  {
    on: MAJORS,
    paths: ["field/listeners"],
    why: "records reach the program from its own thread, and the ticks differ",
  },
  { on: MAJORS, paths: ["e2e/commonjs"], why: "require() takes a URL from Node 24, and namespaces differ" },
  { on: MAJORS, paths: ["e2e/assets"], why: "each Node has its own fetch, and its own stack frames" },
  { on: MAJORS, paths: ["e2e/isolation/guards"], why: "SES must freeze what each Node adds" },
  {
    on: MAJORS,
    paths: ["sandbox/process", "sandbox/limits", "sandbox/customers", "e2e/sandbox"],
    why: "the permission model, the heap's limits, and how V8 ends a process",
  },
  { on: MAJORS, paths: ["server-libraries"], why: "the lockdown meets other code of Node's in each" },
  { on: MAJORS, paths: ["network/http2-faults"], why: "each Node reports faults of HTTP/2 in its own way" },
  { on: MAJORS, paths: ["unit/common/url"], why: "the URL parser, which escapes ^ from Node 24" },
  {
    on: MAJORS,
    paths: ["unit/core/signatures", "unit/core/lock"],
    why: "signatures rest on each Node's crypto",
  },

  // These change in one version, or meet most that is new in the newest.
  { on: [22, 24], paths: ["field/code"], why: "import attributes change in Node 22, and syntax in 24" },
  { on: [26], paths: ["e2e/errors"], why: "Node 26 prints an error from a hook differently" },
  { on: [26], paths: ["e2e/isolation/meaning", "long/each-grant"], why: "the newest built-in objects" },
  { on: [26], paths: ["unit/cli/commands/verify"], why: "Sigstore's own cases, on the newest crypto" },

  // Node 20 has hooks on a thread. The later ones share the synchronous hooks, so Node 24 stands for them.
  {
    on: [24],
    paths: ["e2e/imports", "e2e/live", "e2e/packs", "e2e/under-a-pin", "e2e/isolation/use"],
    why: "synchronous hooks resolve, load and wait for a module by other code",
  },
  { on: [24], paths: ["e2e/remote-components"], why: "the gate and the bundler share the server's thread" },
  {
    on: [24],
    paths: ["e2e/baselines", "sandbox/following", "sandbox/gate"],
    why: "polls and shutdowns start on the program's thread",
  },
  {
    on: [24],
    paths: ["e2e/live-status", "long/transport"],
    why: "another thread waits for a poll, and flushes at exit",
  },
  { on: [24], paths: ["e2e/json-log"], why: "pino loads on the thread that isolation has locked down" },
  { on: [24], paths: ["e2e/fetcher-thread"], why: "only synchronous hooks wait for the fetcher's thread" },
  { on: [24], paths: ["e2e/overrides"], why: "the flag for the permission model has another name" },
  { on: [24], paths: ["e2e/local-integrity"], why: "only synchronous hooks cover require()" },
  { on: [24], paths: ["field/machines", "field/programs"], why: "how workers and children get the hooks" },
  {
    on: [24],
    paths: ["e2e/prelink", "long/prelinked-graphs"],
    why: "a prelinked graph must link as Node itself does",
  },
  { on: [24], paths: ["e2e/isolation/host", "e2e/precompiled"], why: "V8's stack traces and code cache" },
  { on: [24], paths: ["network"], why: "the fetcher rests on Node's sockets, TLS and HTTP/2" },
  { on: [24], paths: ["long/package-managers"], why: "Yarn puts its own loader in the chain" },
  { on: [24], paths: ["package/deploy"], why: "a deployed program needs other files for synchronous hooks" },
  { on: [24], paths: ["package/test-runners"], why: "Jest and c8 load code differently from Node 24" },
];

const patternsFor = (path) => [`test/${path}.test.mjs`, `test/${path}/**/*.test.mjs`];

const major = Number.parseInt(process.versions.node, 10);
const paths = REPEATS.flatMap(({ on, paths }) => (on.includes(major) ? paths : []));

export default {
  ...base,
  test: { ...base.test, include: paths.flatMap(patternsFor), env: { TEST_NODE: process.execPath } },
};
