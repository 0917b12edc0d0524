import { statSync } from "node:fs";
import path from "node:path";
import { foldersUpFrom, packageFolder } from "../common/files/paths.js";
import type { Log } from "../common/messages/log.js";
import { Problem, usageProblem } from "../common/messages/problem.js";
import {
  hasSoundSyncHooks,
  PERMISSION_FLAG,
  restrictsNetwork,
  usesSyncHooks,
} from "../common/node-versions.js";
import type { PolicySource } from "../core/policy/source.js";
import { isStrict, policyFilesOf } from "../core/policy/source.js";
import type { Setup } from "../settings/setup.js";
import { grantedPaths, realPathOf } from "./granted-paths.js";
import {
  configFilesIn,
  covers,
  describeGrant,
  type Grant,
  grantsBeyond,
  grantsInConfig,
  grantsInFlags,
  heldBeyond,
  READ_FLAG,
  WRITE_FLAG,
  widerProcessProblem,
  withNodeOptions,
} from "./node-grants.js";

const FLAGS = {
  read: READ_FLAG,
  write: WRITE_FLAG,
  childProcess: "--allow-child-process",
  worker: "--allow-worker",
  addons: "--allow-addons",
  net: "--allow-net",
} as const;
/** What a gate needs when it runs inside the program: its files, its fetcher's thread, the network and esbuild. */
const GATE_NEEDS = ["read", "write", "worker", "net", "childProcess"] as const;
const WIDENING_FLAG =
  /^--(?:allow-[\w-]+|(?:no-)?(?:experimental-)?permission[\w-]*|experimental-(?:default-)?config-file)/;

/** A child process that is granted all that a gate needs has its own, and can outlive the supervisor. */
export function childrenNeedSupervisor({
  policy: { document, folder },
  settings: { auditDir },
}: Setup): boolean {
  const { childProcess, worker, net, write } = document.permissions ?? {};
  const mayLog = auditDir === "-" || grantedPaths(write, folder).some((grant) => covers(grant, auditDir));
  return childProcess === true && !(mayLog && (worker || !usesSyncHooks()) && (net || !restrictsNetwork));
}

function pathFlags(flag: string, paths: string[]): string[] {
  // Node's path tree mishandles a path that another grant covers already.
  const distinct = [...new Set(paths)];
  const outermost = distinct.filter(
    (file) => !distinct.some((other) => other !== file && covers(other, file)),
  );
  // Node reads a path that does not exist yet as one file, and the program may make a folder there.
  const withFolders = outermost.flatMap((file) =>
    file.includes("*") || statSync(file, { throwIfNoEntry: false }) ? [file] : [path.join(file, "*")],
  );
  return withFolders.map((file) => `${flag}=${file}`);
}

/** Node checks a path before it follows a link, and pnpm and `npm link` install extmod as one. */
function ownFiles(projectDirs: string[]): string[] {
  const installs = projectDirs
    .flatMap((start) => [...foldersUpFrom(start)])
    .map((folder) => path.join(folder, "node_modules", "extmod"));
  const links = installs.filter((link) => link !== packageFolder() && realPathOf(link) === packageFolder());
  return [path.join(packageFolder(), "dist"), path.join(packageFolder(), "package.json"), ...links];
}

/** What the policy refuses and this Node cannot. */
function unenforceable({ document: { permissions } }: PolicySource): string[] {
  const gap = (field: string, cause: string): string =>
    `Node ${process.versions.node} cannot enforce "${field}": false, because ${cause}.`;
  const gaps: string[] = [];
  if (permissions && !permissions.net && !restrictsNetwork)
    gaps.push(gap("net", "Node restricts the network only from version 25"));
  if (permissions && !permissions.worker && !hasSoundSyncHooks)
    gaps.push(
      gap("worker", "its hooks need --allow-worker, and a worker can escape every other restriction"),
    );
  return gaps;
}

/** Why a program would not start under this policy on this Node, with the fix. Undefined when it would start. */
export function whyStartIsRefused(policy: PolicySource, gaps = unenforceable(policy)): string | undefined {
  if (gaps.length === 0 || !isStrict(policy)) return undefined;
  return [
    "Strict mode does not start with a restriction that is not enforced.",
    ...gaps,
    'Use "extmod run" on Node 26, or grant it under "permissions" so that the policy claims no more than holds.',
  ].join("\n");
}

function reportGaps(policy: PolicySource, gaps: string[], log: Pick<Log, "warn">): void {
  const refusal = whyStartIsRefused(policy, gaps);
  if (refusal) throw new Problem(refusal);
  for (const gap of gaps) log.warn(gap);
}

/** The entry file is always readable. A folder that is given as the entry is not. */
function entryPaths(script: string | undefined): string[] {
  const isFile = script !== undefined && realPathOf(script) !== undefined && statSync(script).isFile();
  return isFile ? grantedPaths([script], process.cwd()) : [];
}

/** All that the policy lets a program do. `readable` and `writable` are the paths that it needs besides. */
function grantsOf({ policy, settings }: Setup, readable: string[], writable: string[]): Grant[] {
  const { read, write, childProcess, worker, addons, net } = policy.document.permissions ?? {};
  const switches = {
    childProcess,
    worker: worker || !hasSoundSyncHooks,
    addons,
    net: net && restrictsNetwork,
  };
  const readPaths = [...grantedPaths(read, policy.folder), ...ownFiles(settings.projectDirs), ...readable];
  return [
    ...readPaths.map((file) => ({ flag: FLAGS.read, path: file })),
    ...[...grantedPaths(write, policy.folder), ...writable].map((file) => ({
      flag: FLAGS.write,
      path: file,
    })),
    ...Object.entries(switches).flatMap(([field, isOn]) =>
      isOn ? [{ flag: FLAGS[field as keyof typeof FLAGS] }] : [],
    ),
  ];
}

/** Throws when Node would add to `granted`, by a flag or by a configuration file. */
function refuseWidening(nodeFlags: string[], granted: Grant[]): void {
  const words = withNodeOptions(nodeFlags);
  const flag = words.map((word) => WIDENING_FLAG.exec(word.replaceAll("_", "-"))?.[0]).find(Boolean);
  if (flag)
    throw usageProblem(
      `${flag} could widen the policy's "permissions". Drop it, and put the grant in the policy.`,
    );
  for (const file of configFilesIn(words)) {
    const declared = grantsInConfig(file);
    if (!declared)
      throw usageProblem(
        `${file} could widen the policy's "permissions", and cannot be read as JSON. Fix the file, or drop --config-file.`,
      );
    const excess = grantsBeyond(granted, declared).map(describeGrant);
    if (excess.length > 0)
      throw usageProblem(
        `${file} would widen the policy's "permissions" with ${excess.join(" ")}. Take that out of the file, and put the grant in the policy.`,
      );
  }
}

/** Node's flags for the policy's `permissions`. Throws in strict mode when one cannot be enforced. */
export function confinementFlags(
  setup: Setup,
  nodeFlags: string[],
  script: string | undefined,
  mailbox: string | undefined,
  log: Log,
): string[] {
  const shared = mailbox === undefined ? [] : [mailbox];
  const granted = grantsOf(setup, [...entryPaths(script), ...shared], shared);
  refuseWidening(nodeFlags, granted);
  reportGaps(setup.policy, unenforceable(setup.policy), log);

  if (process.env.NODE_OPTIONS?.includes(".pnp.loader.mjs"))
    log.warn(
      `Yarn's Plug'n'Play loader calls process.binding, which Node refuses under "permissions". Set "nodeLinker: node-modules" in .yarnrc.yml.`,
    );

  const pathsFor = (flag: string): string[] =>
    granted.flatMap((grant) => (grant.flag === flag && grant.path) || []);
  return [
    PERMISSION_FLAG,
    ...(PERMISSION_FLAG === "--permission" ? [] : ["--disable-warning=ExperimentalWarning"]),
    // extmod says which grants undo the rest, in the policy's own words.
    "--disable-warning=SecurityWarning",
    ...[FLAGS.read, FLAGS.write].flatMap((flag) => pathFlags(flag, pathsFor(flag))),
    ...granted.filter((grant) => grant.path === undefined).map(describeGrant),
  ];
}

/**
 * Hooks cannot confine the process that they are already in, so this checks that Node has. Outside strict mode, a
 * wider grant of a kind that the gate itself needs is only a warning. Gives those grants, as Node's flags.
 */
export function requireConfined(setup: Setup, log: Pick<Log, "warn">): string[] {
  const { policy } = setup;
  const words = withNodeOptions(process.execArgv);
  const configs = configFilesIn(words).map((file) => ({ file, grants: grantsInConfig(file) }));
  const declared = [...grantsInFlags(words), ...configs.flatMap(({ grants }) => grants ?? [])];
  const needed = [packageFolder(), ...policyFilesOf(policy), ...configs.map(({ file }) => file)];
  const readable = grantedPaths(needed, process.cwd());
  const excess = heldBeyond(grantsOf(setup, [...readable, ...entryPaths(process.argv[1])], []), declared);
  const unneeded = excess.filter(({ flag }) => !GATE_NEEDS.some((field) => FLAGS[field] === flag));
  if (unneeded.length > 0) throw widerProcessProblem(unneeded);

  const wider = GATE_NEEDS.flatMap((field) => {
    const flags = excess.filter(({ flag }) => flag === FLAGS[field]).map(describeGrant);
    return flags.length > 0
      ? `Node's flags grant more than the policy's "${field}" does: ${flags.join(" ")}.`
      : [];
  });
  const unread = configs
    .filter(({ grants }) => !grants)
    .map(
      ({ file }) => `${file} may grant more than the policy does, and this process cannot read it to check.`,
    );
  reportGaps(policy, [...unenforceable(policy), ...wider, ...unread], log);
  return excess.map(describeGrant);
}
