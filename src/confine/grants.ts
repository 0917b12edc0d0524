import { existsSync, realpathSync, statSync } from "node:fs";
import path from "node:path";
import { foldersUpFrom, packageFolder } from "../common/files/paths.js";
import type { Log } from "../common/messages/log.js";
import { Problem, usageProblem } from "../common/messages/problem.js";
import { PERMISSION_FLAG, restrictsNetwork, usesSyncHooks } from "../common/node-versions.js";
import { isInside, shortPath } from "../common/relative-paths.js";
import type { Permissions } from "../core/policy/document.js";
import type { Setup } from "../settings/setup.js";

const SWITCHES = {
  childProcess: "--allow-child-process",
  worker: "--allow-worker",
  addons: "--allow-addons",
} as const;
const WIDENING_FLAG =
  /(?:^|\s)["']?(--(?:allow[-_][\w-]+|(?:no[-_])?(?:experimental[-_])?permission[\w-]*|experimental[-_](?:default[-_])?config[-_]file))/;

/** An absolute path for each grant, and its real path too where a link leads to it. */
function grantedPaths(written: string[] | undefined, folder: string): string[] {
  return (written ?? []).flatMap((grant) => {
    const absolute = grant === "*" ? grant : path.resolve(folder, grant);
    return existsSync(absolute) ? [absolute, realpathSync.native(absolute)] : [absolute];
  });
}

function covers(grant: string, file: string): boolean {
  return grant.includes("*") ? file.startsWith(grant.slice(0, grant.indexOf("*"))) : isInside(grant, file);
}

export function isReadable({ policy: { document, folder } }: Setup, file: string): boolean {
  return grantedPaths(document.permissions?.read, folder).some((grant) => covers(grant, file));
}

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
  const links = installs.filter(
    (link) => existsSync(link) && link !== packageFolder() && realpathSync.native(link) === packageFolder(),
  );
  return [path.join(packageFolder(), "dist"), path.join(packageFolder(), "package.json"), ...links];
}

/** What the policy refuses and this Node cannot. */
function unenforceable(permissions: Permissions): string[] {
  const node = `Node ${process.versions.node}`;
  const gaps: string[] = [];
  if (!permissions.net && !restrictsNetwork)
    gaps.push(
      `${node} cannot enforce "net": false, because Node restricts the network only from version 25.`,
    );
  if (!permissions.worker && !usesSyncHooks()) {
    gaps.push(
      `${node} cannot enforce "worker": false, because its hooks need --allow-worker, and a worker can escape every other restriction.`,
    );
  }
  return gaps;
}

function reportGaps({ policy }: Setup, gaps: string[], log: Pick<Log, "warn">): void {
  if (gaps.length > 0 && (policy.strict || policy.document.strict)) {
    const mend = 'Use Node 26, or grant it under "permissions" so that the policy claims no more than holds.';
    throw new Problem(
      ["Strict mode does not start with a restriction that is not enforced.", ...gaps, mend].join("\n"),
    );
  }
  for (const gap of gaps) log.warn(gap);
}

/** Node's flags for the policy's `permissions`. Throws in strict mode when one cannot be enforced. */
export function confinementFlags(
  setup: Setup,
  nodeFlags: string[],
  script: string | undefined,
  mailbox: string | undefined,
  log: Log,
): string[] {
  const { document, folder } = setup.policy;
  const permissions = document.permissions ?? {};
  const widening = WIDENING_FLAG.exec(`${nodeFlags.join(" ")} ${process.env.NODE_OPTIONS ?? ""}`)?.[1];
  if (widening)
    throw usageProblem(
      `${widening} could widen the policy's "permissions". Drop it, and put the grant in the policy.`,
    );
  reportGaps(setup, unenforceable(permissions), log);

  if (process.env.NODE_OPTIONS?.includes(".pnp.loader.mjs"))
    log.warn(
      `Yarn's Plug'n'Play loader calls process.binding, which Node refuses under "permissions". Set "nodeLinker: node-modules" in .yarnrc.yml.`,
    );

  const own = ownFiles(setup.settings.projectDirs);
  const entry =
    script !== undefined && existsSync(script) && statSync(script).isFile()
      ? grantedPaths([script], folder)
      : [];
  const shared = mailbox === undefined ? [] : [mailbox];
  const granted = { ...permissions, worker: permissions.worker || !usesSyncHooks() };
  return [
    PERMISSION_FLAG,
    ...(PERMISSION_FLAG === "--permission" ? [] : ["--disable-warning=ExperimentalWarning"]),
    // extmod says which grants undo the rest, in the policy's own words.
    "--disable-warning=SecurityWarning",
    ...pathFlags("--allow-fs-read", [...grantedPaths(permissions.read, folder), ...own, ...entry, ...shared]),
    ...pathFlags("--allow-fs-write", [...grantedPaths(permissions.write, folder), ...shared]),
    ...Object.entries(SWITCHES).flatMap(([name, flag]) =>
      granted[name as keyof typeof SWITCHES] ? [flag] : [],
    ),
    ...(permissions.net && restrictsNetwork ? ["--allow-net"] : []),
  ];
}

/** Hooks cannot confine the process that they are already in. */
export function requireConfined(setup: Setup, log: Pick<Log, "warn">): void {
  const { permission } = process;
  if (!permission) {
    throw new Problem(
      'The policy has "permissions", and this process is not confined. Start it with "extmod run", which confines it.',
    );
  }
  const permissions = setup.policy.document.permissions ?? {};
  const scopes = {
    childProcess: "child",
    worker: "worker",
    net: "net",
    write: "fs.write",
    read: "fs.read",
  } as const;
  const wider = Object.entries(scopes).filter(([name, scope]) => {
    const grant = permissions[name as keyof typeof scopes];
    return !(Array.isArray(grant) ? grant.includes("*") : grant) && permission.has(scope);
  });
  const gaps = wider.map(([name]) => `Node's flags grant more than the policy's "${name}" does.`);
  reportGaps(setup, [...unenforceable(permissions), ...gaps], log);
}

/** The grants that let a program undo the rest, for `validate`. `field` leads to each in the policy. */
export function underminingGrants({
  policy: { document, folder, file },
  settings,
}: Setup): { field: string; message: string }[] {
  const permissions = document.permissions ?? {};
  const effects = {
    worker: "start a worker that has no restrictions",
    childProcess: "start a process that has no restrictions",
    addons: "load native code, which no restriction binds",
  };
  const found = Object.entries(effects)
    .filter(([field]) => permissions[field as keyof typeof effects])
    .map(([field, effect]) => ({
      field,
      message: `"${field}": true lets the program ${effect}. Take it out if you can.`,
    }));

  const signerFiles = Object.values(document.signers ?? {}).flatMap(({ publicKey, trustedRoot }) =>
    [publicKey ?? [], trustedRoot ?? []].flat(),
  );
  const followsReleases = Object.values(document.policy.scopes).some(({ releases }) => releases);
  const guarded: [string, string | undefined][] = [
    ["the policy", file],
    ...signerFiles.map((name): [string, string] => ["the key", path.resolve(folder, name)]),
    ["the store", settings.storeDir],
    ["the record of releases", followsReleases ? settings.stateDir : undefined],
    ["the audit log", settings.auditDir === "-" ? undefined : settings.auditDir],
    ["extmod itself", path.join(packageFolder(), "dist")],
  ];
  for (const grant of permissions.write ?? []) {
    const paths = grantedPaths([grant], folder);
    const reached = guarded.filter(
      ([, target]) => target && paths.some((granted) => covers(granted, target) || isInside(target, granted)),
    );
    if (reached.length === 0) continue;
    const names = reached.map(([role, target]) => `${role} (${shortPath(target as string)})`).join(", ");
    found.push({
      field: "write",
      message: `"write": "${grant}" lets the program change ${names}. Grant a folder that holds none of them.`,
    });
  }
  return found;
}
