// What Node grants a process: by its flags and configuration files, and by its own answers.

import { closeSync, openSync, readFileSync } from "node:fs";
import path from "node:path";
import { foldersUpFrom } from "../common/files/paths.js";
import { Problem, systemCodeOf } from "../common/messages/problem.js";
import { isInside } from "../common/relative-paths.js";
import { splitNodeOptions } from "../settings/node-flags.js";

/** One of Node's permission flags. Those for the file system have an absolute path, which may hold a `*`. */
export interface Grant {
  flag: string;
  path?: string;
}

export const READ_FLAG = "--allow-fs-read";
export const WRITE_FLAG = "--allow-fs-write";
/** With this, Node reports what the other flags would refuse, and refuses none of it. */
const AUDIT_FLAG = "--permission-audit";
const GRANTING_FLAG = /^--(?:allow-|permission-)/;
const CONFIG_FLAG = /^--(?:experimental-)?(?:default-)?config-file$/;
const DEFAULT_CONFIG = "node.config.json";
/** The names that `process.permission.has` takes, where they do not follow from the flag. */
const SCOPES: Record<string, string> = { "--allow-child-process": "child", "--allow-addons": "addon" };
/** A name that no grant has, so access to it is access to its whole folder. */
const PROBE = ".extmod-permission-probe";
const PROBE_AT_ROOT = path.resolve(path.sep, PROBE);

export function covers(granted: string, file: string): boolean {
  if (granted.includes("*")) return file.startsWith(granted.slice(0, granted.indexOf("*")));
  return file !== "*" && isInside(granted, file);
}

/** Those of `grants` that go beyond `allowed`. */
export function grantsBeyond(allowed: Grant[], grants: Grant[]): Grant[] {
  const isAllowed = ({ flag, path: file }: Grant): boolean =>
    allowed.some((other) => other.flag === flag && (!other.path || covers(other.path, file ?? "*")));
  return grants.filter((grant) => !isAllowed(grant));
}

export function describeGrant({ flag, path: file }: Grant): string {
  return file === undefined ? flag : `${flag}=${file}`;
}

/** Each flag with its inline value, and with the word after it. Node reads `_` in a flag's name as `-`. */
function flagsIn(words: string[]): { flag: string; inline: string | undefined; next: string | undefined }[] {
  return words.map((word, index) => {
    const [name = word, inline] = word.split(/=(.*)/s);
    return { flag: name.replaceAll("_", "-"), inline, next: words[index + 1] };
  });
}

/** Node's arguments, after those that it takes from `NODE_OPTIONS`. */
export function withNodeOptions(nodeFlags: string[]): string[] {
  return [...splitNodeOptions(process.env.NODE_OPTIONS ?? ""), ...nodeFlags];
}

export function grantsInFlags(words: string[]): Grant[] {
  return flagsIn(words).flatMap(({ flag, inline, next }): Grant[] => {
    if (flag !== READ_FLAG && flag !== WRITE_FLAG) return GRANTING_FLAG.test(flag) ? [{ flag }] : [];
    const written = inline ?? next ?? "";
    return [{ flag, path: written === "*" ? written : path.resolve(written) }];
  });
}

export function configFilesIn(words: string[]): string[] {
  return flagsIn(words)
    .filter(({ flag }) => CONFIG_FLAG.test(flag))
    .map(({ flag, inline, next }) => {
      const takesNext = flag === "--experimental-config-file" && next?.startsWith("-") === false;
      return inline ?? (takesNext ? next : DEFAULT_CONFIG);
    });
}

/** Undefined when the file cannot be read. Options count at any depth, since Node keeps adding sections. */
export function grantsInConfig(file: string): Grant[] | undefined {
  const flagsOf = (section: object): string[] =>
    Object.entries(section).flatMap(([name, setting]) =>
      [setting].flat().flatMap((value: unknown) => {
        if (value === false || value === null) return [];
        return typeof value === "object" ? flagsOf(value) : [`--${name}=${value}`];
      }),
    );
  try {
    return grantsInFlags(flagsOf(JSON.parse(new TextDecoder().decode(readFileSync(file)))));
  } catch {
    return undefined;
  }
}

/** Asks Node about one grant. It answers no for a name that it does not know. */
function isHeld({ flag, path: file }: Grant): boolean {
  const name = flag.slice("--allow-".length);
  // With no path, some versions answer for the working directory.
  const reference = file === "*" ? PROBE_AT_ROOT : file?.replace(/\*.*/s, PROBE);
  return [SCOPES[flag] ?? name, name.replaceAll("-", ".")].some((scope) =>
    reference === undefined ? process.permission.has(scope) : process.permission.has(scope, reference),
  );
}

/** Opens a file that does not exist, and that Node says is out of reach. Nothing is created. */
function isEnforced(): boolean {
  if ([READ_FLAG, WRITE_FLAG].every((flag) => isHeld({ flag, path: "*" }))) return true;
  try {
    closeSync(openSync(PROBE_AT_ROOT, "r+"));
    return false;
  } catch (error) {
    return systemCodeOf(error) === "ERR_ACCESS_DENIED";
  }
}

/**
 * What this process may do beyond `allowed`. Node is asked about every `--allow-*` flag that it has, whatever set it.
 * It cannot list paths, so it is asked about the `declared` ones, and about each folder above an allowed path.
 */
export function heldBeyond(allowed: Grant[], declared: Grant[]): Grant[] {
  if (!process.permission) {
    throw new Problem(
      'The policy has "permissions", and this process is not confined. Start it with "extmod run", which confines it.',
    );
  }
  const switches = [...process.allowedNodeEnvironmentFlags].filter((flag) => flag.startsWith("--allow-"));
  // Some versions grant the entry by themselves, even when it is a folder.
  const places = [
    process.cwd(),
    process.argv[1] ?? "",
    ...allowed.flatMap(({ path: file }) => file?.replace(/\*.*/s, "") || []),
  ];
  const folders = new Set(places.flatMap((place) => [...foldersUpFrom(path.resolve(place))]));
  const paths = [...folders].map((folder) => path.join(folder, "*"));
  const candidates = switches.flatMap((flag): Grant[] =>
    flag === READ_FLAG || flag === WRITE_FLAG ? paths.map((file) => ({ flag, path: file })) : [{ flag }],
  );
  const held = [
    ...(isEnforced() ? [] : [{ flag: AUDIT_FLAG }]),
    // Node has no answer for some switches, such as --allow-fs-vfs.
    ...declared.filter((grant) => grant.path === undefined || isHeld(grant)),
    ...candidates.filter(isHeld),
  ];
  const distinct: Grant[] = [];
  for (const grant of grantsBeyond(allowed, held)) distinct.push(...grantsBeyond(distinct, [grant]));
  return distinct;
}

export function widerProcessProblem(excess: Grant[]): Problem {
  return new Problem(
    `This process may do more than the policy's "permissions" grant, as with ${excess.map(describeGrant).join(" ")}. Take that out of Node's flags, NODE_OPTIONS and Node's configuration file, or grant it in the policy.`,
  );
}

/** For the supervisor's child. The only permission flags on its command line are the ones that the policy gave. */
export function requireOnlyOwnFlags(): void {
  const excess = heldBeyond(grantsInFlags(process.execArgv), []);
  if (excess.length > 0) throw widerProcessProblem(excess);
}
