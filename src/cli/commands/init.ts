import { existsSync, readFileSync, realpathSync, writeFileSync } from "node:fs";
import path from "node:path";
import { packageFolder } from "../../common/files/paths.js";
import { namesIn } from "../../common/files/write.js";
import { rewriteJson } from "../../common/json/rewrite.js";
import { count } from "../../common/messages/printable.js";
import { Problem, usageProblem } from "../../common/messages/problem.js";
import { shortPath, slashPathFrom } from "../../common/relative-paths.js";
import { looksRemote } from "../../common/url/address.js";
import {
  type CommonDocument,
  emptyDocument,
  isPemText,
  POLICY_FILE_NAME,
  type PolicyDocument,
  SECTIONS,
} from "../../core/policy/document.js";
import { readBaselineFile } from "../../policy/baselines.js";
import { findPolicyFile, inspectPolicyFile, type PolicyFile } from "../../policy/load.js";
import type { CommandSpec } from "../define.js";
import { print } from "../output.js";
import { prepareStrict, type StrictFlags } from "./init-strict.js";

const TEMPLATES = path.join(packageFolder(), "policies");
const names = namesIn(TEMPLATES).map((file) => path.basename(file, ".json"));
export const EMPTY_POLICY = `${JSON.stringify(emptyDocument(), null, 2)}\n`;

type BaselineFields = Pick<CommonDocument, "baseline" | "signers">;

/** The fields by which a policy in `folder` names the same baseline as the policy above it. */
function inheritedBaseline(above: PolicyFile, folder: string): BaselineFields {
  const { baseline, signers = {} } = above.document;
  const moved = (written: string | undefined): string | undefined =>
    written === undefined || isPemText(written)
      ? written
      : slashPathFrom(folder, path.resolve(above.folder, written));
  if (typeof baseline !== "object") return { baseline: moved(baseline) };
  const needed = baseline.signers.map((name) => {
    const signer = signers[name];
    return [
      name,
      { ...signer, publicKey: moved(signer?.publicKey), trustedRoot: moved(signer?.trustedRoot) },
    ];
  });
  return { baseline, signers: Object.fromEntries(needed) };
}

/** What a policy demands that a policy below it would not. */
function demandsOf({ strict, policy, revoked = [], denyDependencies = [] }: PolicyDocument): string[] {
  const denials = SECTIONS.flatMap((section) => Object.values(policy[section])).filter(({ deny }) => deny);
  return [
    strict && '"strict"',
    denials.length > 0 && count(denials.length, '"deny" entry', '"deny" entries'),
    revoked.length > 0 && count(revoked.length, "revocation"),
    denyDependencies.length > 0 && '"denyDependencies"',
  ].filter((demand) => typeof demand === "string");
}

/** The policy that applies in `folder` until that has one of its own. */
function policyAbove(folder: string): ReturnType<typeof inspectPolicyFile<PolicyDocument>> | undefined {
  const file = path.dirname(folder) === folder ? undefined : findPolicyFile(undefined, path.dirname(folder));
  return file === undefined ? undefined : inspectPolicyFile(file);
}

export const init: CommandSpec<StrictFlags & { template?: string; baseline?: string; strict?: boolean }> = {
  usage: "init",
  summary:
    "Write a policy that allows nothing remote, or one from a template. It keeps the baseline of a policy in a folder above, and never overwrites.",
  flags: [
    ["--strict", "also turn on strict mode, make a key pair that signs the pins, and start a vendor folder"],
    ["--signer <name>", "with --strict, the name of the signer and its key files (default: maintainer)"],
    ["--key <file>", "with --strict, trust this public key, and make no key pair"],
    ["--template <name>", `one of ${names.join(", ")}`],
    ["--baseline <file>", "the baseline that the new policy names"],
  ],
  examples: ["init --strict", "init", "init --template pinned-cdn", "init --baseline ../../baseline.json"],
  async action({ options, log }, _, { template, baseline, strict, ...flags }) {
    if (strict && template !== undefined)
      throw usageProblem("--strict writes a policy of its own. Drop it, or drop --template.");
    if (!strict && (flags.signer ?? flags.key) !== undefined)
      throw usageProblem("--signer and --key go with --strict.");
    if (template !== undefined && !names.includes(template))
      throw usageProblem(`There is no template "${template}". Choose one of ${names.join(", ")}.`);
    if (baseline !== undefined && looksRemote(baseline))
      throw usageProblem(
        "--baseline takes a file. That file can name the URL and the signers of a published baseline.",
      );
    const isProject = template !== "baseline";
    const named = options.path ?? (isProject ? POLICY_FILE_NAME : "baseline.json");
    const file = findPolicyFile(named) as string;
    if (existsSync(file))
      throw new Problem(
        `${shortPath(file)} exists already, and is unchanged. ${
          baseline === undefined
            ? strict
              ? 'To make it strict, see "Signing your pins" in docs/signing.md, or delete it first to start again.'
              : "Delete it first to start again."
            : `To name the baseline, add "baseline": ${JSON.stringify(slashPathFrom(path.dirname(file), baseline))} to it.`
        }`,
      );
    if (!isProject && path.basename(file) === POLICY_FILE_NAME)
      throw usageProblem(
        `${POLICY_FILE_NAME} is a project's policy. Give the baseline another name with -p.`,
      );

    const folder = realpathSync.native(path.dirname(file));
    const above = isProject && path.basename(file) === POLICY_FILE_NAME ? policyAbove(folder) : undefined;
    const valid = above?.diagnostics.length === 0 ? above : undefined;
    const fields: BaselineFields =
      baseline === undefined
        ? valid
          ? inheritedBaseline(valid, folder)
          : {}
        : { baseline: slashPathFrom(folder, readBaselineFile(baseline).name) };
    const strictly = strict ? await prepareStrict(file, flags, fields.signers, log) : undefined;
    const text =
      template === undefined
        ? (strictly?.text ?? EMPTY_POLICY)
        : readFileSync(path.join(TEMPLATES, `${template}.json`), "utf8");
    writeFileSync(file, withFields(text, fields), { flag: "wx" });
    strictly?.finish();

    const next =
      template === undefined
        ? `It ${strict ? "is strict, and " : ""}allows nothing remote yet. Next: extmod add URL`
        : `Put your own URLs and signers in it, then run: extmod validate${isProject ? "" : ` -p ${shortPath(file)}`}`;
    print(`Wrote ${shortPath(file)}. ${next}`);
    if (fields.baseline)
      print(
        `It names the baseline ${typeof fields.baseline === "string" ? fields.baseline : fields.baseline.url}`,
      );
    if (!above) return true;
    const lost = valid
      ? demandsOf({ ...valid.document, strict: valid.document.strict && !strict })
      : ["rules"];
    if (baseline !== undefined && valid?.document.baseline) lost.push('"baseline"');
    if (lost.length > 0)
      log.warn(
        `The new policy takes the place of ${above.file} in this folder, so that file's ${lost.join(" and ")} no longer apply here. To keep rules in force for every service, move them to a baseline, and name that under "baseline".`,
      );
    return true;
  },
};

function withFields(text: string, { baseline, signers }: BaselineFields): string {
  if (baseline === undefined) return text;
  const { version, policy, ...rest }: PolicyDocument = JSON.parse(text);
  const taken = Object.keys(signers ?? {}).find((name) => Object.hasOwn(rest.signers ?? {}, name));
  if (taken !== undefined)
    throw new Problem(
      `The template and the baseline above both have a signer "${taken}". Run init with no template.`,
    );
  const all = (signers ?? rest.signers) && { ...rest.signers, ...signers };
  return rewriteJson(text, { version, baseline, ...rest, signers: all, policy });
}
