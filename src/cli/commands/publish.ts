import { existsSync, statSync } from "node:fs";
import { readUserFile } from "../../common/files/text-file.js";
import { count } from "../../common/messages/printable.js";
import { Problem, usageProblem } from "../../common/messages/problem.js";
import type { Address } from "../../common/url/address.js";
import type { Release } from "../../core/release/manifest.js";
import { contentIdOf } from "../../core/release/manifest.js";
import { GITHUB_ISSUER } from "../../core/signatures/identity.js";
import type { Signer } from "../../core/signatures/sigstore.js";
import { trustsAnyone } from "../../policy/signer-flaws.js";
import { baselineWarnings } from "../../publish/baselines.js";
import { DEFAULT_LIFETIME_MS, parseExpiry } from "../../publish/expiry.js";
import { baseUrlOf } from "../../publish/files.js";
import { passedLimits } from "../../publish/folder.js";
import type { Draft } from "../../publish/releases.js";
import {
  addRelease,
  addSignature,
  currentManifest,
  draftOf,
  requireSignedBy,
  rollbackTarget,
} from "../../publish/releases.js";
import { Site } from "../../publish/site.js";
import { kebabCase } from "../../settings/options.js";
import type { Context } from "../context.js";
import { parseCount, parseRemoteUrl } from "../context.js";
import { type CommandSpec, JSON_FLAG } from "../define.js";
import { print, printJson, table } from "../output.js";
import { BUILD_FLAGS, type BuildFlags, readFolder } from "./build-flags.js";
import { reportNeeds } from "./host-needs.js";
import type { SigningFlags } from "./signing-flags.js";
import { SIGNING_FLAGS, signingMethodOf } from "./signing-flags.js";

interface Flags extends SigningFlags, BuildFlags {
  out?: string;
  baseUrl?: string;
  expires?: string;
  sequence?: string;
  rollback?: string | true;
  renew?: boolean;
  cosign?: boolean;
  trust?: string[];
  list?: boolean;
  prune?: string;
  json?: boolean;
}

/** What one run has done: as data for `--json`, and as lines. */
type Report = [data: unknown, ...lines: string[]];

const ACTIONS = ["rollback", "renew", "cosign", "list", "prune"] as const;
const SIGNING = ["key", "keyless", "fulcioUrl", "rekorUrl", "signingConfig", "trustedRoot"] as const;
const BUILDING = ["build", "entry", "shared"] as const;
/** A flag that an action would ignore is refused. */
const TAKES: Record<(typeof ACTIONS)[number] | "folder", (keyof Flags)[]> = {
  folder: [...SIGNING, ...BUILDING, "baseUrl", "expires", "sequence"],
  rollback: [...SIGNING, "baseUrl", "expires", "sequence", "trust"],
  renew: [...SIGNING, "baseUrl", "expires", "sequence", "trust"],
  cosign: [...SIGNING, ...BUILDING, "trust"],
  list: [],
  prune: [],
};

function describe({ base, sequence, origin, published, expires, files }: Release): object {
  const time = (at: number): string => new Date(at).toISOString();
  return {
    baseUrl: base,
    sequence,
    origin,
    published: time(published),
    expires: time(expires),
    files: files.size,
  };
}

const shortTime = (at: number): string => new Date(at).toISOString().replace(/\.\d+/, "");

function listReleases(site: Site): Report {
  const current = site.manifest?.release.sequence;
  const manifests = site.sequences.map((sequence) => site.manifestOf(sequence));
  const rows = manifests.map(({ release: { sequence, origin, published, expires, files }, bundles }) => [
    String(sequence),
    shortTime(published),
    shortTime(expires),
    String(files.size),
    String(bundles.statements.length),
    [
      sequence === current && "current",
      origin !== sequence && `the files of ${origin}`,
      expires <= Date.now() && "expired",
    ]
      .filter(Boolean)
      .join(", "),
  ]);
  return [
    manifests.map(({ release, bundles }) => ({
      ...describe(release),
      signatures: bundles.statements.length,
      current: release.sequence === current,
    })),
    ...table([["SEQUENCE", "PUBLISHED", "EXPIRES", "FILES", "SIGNATURES", ""], ...rows]),
  ];
}

async function pruneSite(site: Site, keep: number): Promise<Report> {
  const dropped = await site.change(() => site.prune(keep));
  return [
    dropped,
    `Dropped ${count(dropped.releases, "release")} and ${count(dropped.files, "file")} from ${site.folder}.`,
  ];
}

/** Each `--trust` is a key's file, or an identity under the issuer of this job or of GitHub. */
function trustedSigners({ trust = [], trustedRoot }: Flags, self: Signer): Signer[] {
  const { Signer } =
    require("../../core/signatures/sigstore.js") as typeof import("../../core/signatures/sigstore.js");
  const { issuer = GITHUB_ISSUER, repository } = self.entry;
  return trust.map((name) => {
    const isIdentity = !existsSync(name) && /^https?:|@/.test(name) && !trustsAnyone(name);
    return new Signer(
      name,
      isIdentity ? { issuer, identity: name, repository, trustedRoot } : { publicKey: name, trustedRoot },
      readUserFile,
    );
  });
}

async function cosign(
  context: Context,
  site: Site,
  folder: string | undefined,
  flags: Flags,
): Promise<Report> {
  if (folder === undefined && !flags.trust)
    throw usageProblem("--cosign needs the folder that you have reviewed, or --trust with the first signer.");
  const method = await signingMethodOf(flags)();
  return site.change(async () => {
    const manifest = currentManifest(site);
    const { release } = manifest;
    if (flags.trust) requireSignedBy(manifest, trustedSigners(flags, await method.asSigner()));
    const reviewed =
      folder === undefined ? undefined : await readFolder(context, folder, release.base, site, flags);
    if (
      reviewed &&
      contentIdOf(reviewed.files.map((file) => ({ ...file, digest: file.content.digest }))) !==
        release.contentId
    )
      throw new Problem(
        `Release ${release.sequence} does not hold the files of ${folder}, so it is not signed.${flags.build ? " A build needs the same --entry and --shared, and the same versions of extmod, esbuild, TypeScript and the packages." : ""}`,
      );
    const verb = (await addSignature(site, manifest, method)) ? "Signed" : "You have already signed";
    return [
      describe(release),
      `${verb} release ${release.sequence} of ${release.base}, which expires on ${shortTime(release.expires)}.`,
    ];
  });
}

async function release(
  context: Context,
  site: Site,
  folder: string | undefined,
  flags: Flags,
): Promise<Report> {
  const { baseUrl, expires, sequence, rollback } = flags;
  const open = signingMethodOf(flags);
  const expiryOf = expires === undefined ? undefined : parseExpiry(expires);
  const wanted = sequence === undefined ? undefined : parseCount(sequence, "--sequence");
  const target = typeof rollback === "string" ? parseCount(rollback, "--rollback") : undefined;
  const base = baseUrl === undefined ? site.manifest?.release.base : baseUrlOf(parseRemoteUrl(baseUrl));
  if (folder !== undefined && base === undefined)
    throw usageProblem("Say where the site is served with --base-url.");
  const read =
    folder === undefined ? undefined : await readFolder(context, folder, base as Address, site, flags);
  const method = await open();
  const key = flags.keyless ? undefined : (await method.asSigner()).fingerprint;
  for (const warning of read ? baselineWarnings(read, key) : []) context.log.warn(warning);
  const repeat = async (): Promise<Draft> => {
    const manifest = target
      ? site.manifestOf(target)
      : rollback
        ? rollbackTarget(site)
        : currentManifest(site);
    const self = await method.asSigner();
    requireSignedBy(manifest, [self, ...trustedSigners(flags, self)]);
    if ((base ?? manifest.release.base) !== manifest.release.base)
      throw new Problem(
        `Release ${manifest.release.sequence} was made for ${manifest.release.base}, and not for ${base}. Publish the folder again.`,
      );
    return draftOf(site, manifest.release);
  };
  return site.change(async () => {
    const draft = read ?? (await repeat());
    const cosigners = (site.manifest?.bundles.statements.length ?? 1) - 1;
    const [needs, ...needLines] = reportNeeds(draft, site, flags.build === true);
    const { release: made, added } = await addRelease(site, draft, { method, expiryOf, sequence: wanted });
    if (draft.source && !expiryOf && draft.source.expires - draft.source.published < DEFAULT_LIFETIME_MS)
      context.log.warn(
        `Release ${draft.source.sequence} had a shorter life than the default of 30 days. Pass --expires to keep it short.`,
      );
    const limits = passedLimits(draft, site);
    if (limits.length > 0)
      context.log.warn(`To take this release, a consumer must raise ${limits.join(" and ")}.`);
    const what = draft.source
      ? `the files of release ${draft.source.sequence}`
      : `${count(made.files.size, "file")}, ${added} of them new`;
    return [
      { ...describe(made), added, ...needs },
      `Published release ${made.sequence} of ${made.base} in ${site.folder}: ${what}. It expires on ${shortTime(made.expires)}.`,
      ...needLines,
      ...(cosigners > 0
        ? [
            `The one before had ${count(cosigners, "more signature")}. Add them with --cosign before you upload.`,
          ]
        : []),
    ];
  });
}

export const publish: CommandSpec<Flags> = {
  usage: "publish [folder]",
  summary:
    "Make a folder the next signed release of a site that any static host can serve. It runs none of the code, and refuses a folder that would not link.",
  flags: [
    ["--out <folder>", "the site"],
    ["--base-url <url>", "where the site is served (default: as before)"],
    ["--expires <span|time>", "how long consumers take the release, as in 12h (default: 30d)"],
    ["--sequence <number>", "the release's number (default: the next)"],
    ["--build", "build the folder first: TypeScript, packages, style sheets, images, fonts and declarations"],
    ...BUILD_FLAGS,
    ...SIGNING_FLAGS,
    [
      "--rollback [sequence]",
      "publish the files of an earlier release under a new sequence (default: the one before)",
    ],
    ["--renew", "publish the current files again, with a new expiry"],
    [
      "--cosign",
      "add a signature to the current release, if it holds the folder's files or --trust names its signer",
    ],
    [
      "--trust <key|identity...>",
      "with --rollback, --renew or --cosign: a signer of the earlier release other than yourself",
    ],
    [
      "--trusted-root <file>",
      "the Sigstore trusted root for checking that release, in place of the public one",
    ],
    ["--list", "show the site's releases"],
    ["--prune <count>", "keep this many releases, and drop the rest with their files"],
    JSON_FLAG,
  ],
  examples: [
    "publish src --base-url https://cdn.example.com/flags/ --key release.key --out site",
    "publish widget --build --base-url https://cdn.example.com/widget/ --key release.key --out site",
    "publish --rollback --key release.key --out site",
    "publish src --cosign --key second.key --out site",
    "publish --prune 10 --out site",
  ],
  async action(context, [folder], flags) {
    const [action = "folder"] = ACTIONS.filter((name) => flags[name] !== undefined);
    const taken: string[] = [...TAKES[action], action, "out", "json", "path"];
    const stray = Object.entries(flags).find(
      ([name, value]) => value !== undefined && !taken.includes(name),
    )?.[0];
    if (stray)
      throw usageProblem(
        `--${kebabCase(stray)} does not go with ${action === "folder" ? "a folder to publish" : `--${action}`}. Drop it.`,
      );
    if (action !== "cosign" && (action === "folder") !== (folder !== undefined))
      throw usageProblem(
        `Name a folder to publish, or pass one of ${ACTIONS.map((name) => `--${name}`).join(", ")}.`,
      );
    if (flags.build && folder === undefined) throw usageProblem("--build needs the folder to build.");
    if (!flags.build && (flags.entry || flags.shared))
      throw usageProblem(
        `--${flags.entry ? "entry" : "shared"} says how to build the folder. Add --build, or drop it.`,
      );
    if (flags.out === undefined) throw usageProblem("Name the site's folder with --out.");
    if (statSync(flags.out, { throwIfNoEntry: false })?.isFile())
      throw usageProblem(`${flags.out} is a file, and --out names a folder.`);
    const site = new Site(flags.out);
    if (action !== "folder" && site.sequences.length === 0)
      throw new Problem(`${flags.out} holds no release. Check --out, or publish a folder to it first.`);
    const [data, ...lines] = flags.list
      ? listReleases(site)
      : flags.prune === undefined
        ? await (flags.cosign ? cosign : release)(context, site, folder, flags)
        : await pruneSite(site, parseCount(flags.prune, "--prune"));
    if (flags.json) printJson(data);
    else print(...lines);
    return true;
  },
};
