// The step of `add`, `remove` and `upgrade` that signs the pins.

import { existsSync } from "node:fs";
import { followLink } from "../../common/files/paths.js";
import { readUserFile } from "../../common/files/text-file.js";
import { count, nameSome } from "../../common/messages/printable.js";
import { Problem } from "../../common/messages/problem.js";
import { redactUrl } from "../../common/messages/redact.js";
import { shellWord } from "../../common/messages/refusal.js";
import { shortPath } from "../../common/relative-paths.js";
import { isPemText } from "../../core/policy/document.js";
import { demandId, localBundleDemands, type SignatureDemand } from "../../core/policy/signature-demands.js";
import { isRejection } from "../../core/signatures/rejection.js";
import { loadSigner } from "../../core/signatures/signatures.js";
import type { Signer } from "../../core/signatures/signer.js";
import {
  type BundleLine,
  bundleLinesOf,
  localDemandsOn,
  type Reviewed,
  unsignedPins,
} from "../../review/dependencies/pin-signatures.js";
import { distinctViolations } from "../../review/dry-run/dry-run.js";
import { remotePins } from "../../review/pin/entries.js";
import type { SigningMethod } from "../../signing/sign.js";
import { logViolations, print } from "../output.js";
import { canAsk, confirm } from "../prompt.js";
import type { StagedContext } from "../staged-context.js";
import { pinStatementOf } from "./pin-statement.js";
import { namedKey, type SigningFlags, signingMethodOf } from "./signing-flags.js";

interface Key {
  method: SigningMethod;
  /** The demands that it can meet, by `demandId`, each with the signer that it is there. */
  signs: Map<string, Signer>;
}

/** `me.key`, for a signer whose public key is `me.pub`. */
function keyBeside({ layer }: SignatureDemand, name: string): string | undefined {
  const written = layer.document.signers?.[name]?.publicKey;
  if (written === undefined || isPemText(written) || layer.files?.has(written)) return undefined;
  return shortPath(layer.resolvePath(`${written.replace(/(?:\.pub)?(?:\.pem)?$/, "")}.key`));
}

export class SignStep {
  readonly #context: StagedContext;
  readonly #flags: SigningFlags;
  readonly #keys: Key[] = [];
  readonly #lines: string[] = [];

  constructor(context: StagedContext, flags: SigningFlags) {
    this.#context = context;
    this.#flags = flags;
  }

  async sign(reviewed: Reviewed | undefined): Promise<void> {
    const { policy, setup, files, status } = this.#context;
    this.#dropUnusedBundles();
    const demands = localDemandsOn(policy, remotePins(policy));
    if (demands.length === 0) return;
    const needsIt =
      (await status.during("Checking the signatures", () => unsignedPins(setup, policy))).size > 0;
    if (!needsIt && files.changed.size === 0) return;
    const keys = await this.#findKeys(demands, needsIt);
    if (keys.length === 0 || !(await this.#maySignAll(reviewed))) return;
    this.#keys.push(...keys);
    for (const location of new Set(demands.map((demand) => demand.location))) {
      const here = demands.filter((demand) => demand.location === location);
      const signing = keys.filter(({ signs }) => here.some((demand) => signs.has(demandId(demand))));
      if (signing.length === 0) continue;
      const own = signing.flatMap(({ signs }) => [...signs.values()]);
      // A pin that needs no signature now must not get one that would count after a later edit.
      const needed = new Set(here.map(demandId).filter((id) => signing.some(({ signs }) => signs.has(id))));
      const urls = remotePins(policy).filter((url) =>
        localDemandsOn(policy, [url]).some((demand) => needed.has(demandId(demand))),
      );
      const { statement, listed } = await status.during("Signing", () =>
        pinStatementOf(this.#context, location, urls),
      );
      const isMet = here.every((demand) => this.#stillToSign(demand).length === 0);
      // Until the others have signed again, their signatures keep the old pins running.
      const stays = ({ bundle, isOverPins }: BundleLine): boolean =>
        !isOverPins || (!isMet && isRejection(bundle.findSigners(undefined, own, { now: Date.now() })));
      const lines = bundleLinesOf(location, policy)
        .filter(stays)
        .map(({ text }) => text);
      for (const { method } of signing) lines.push(await method.signStatement(statement));
      files.write(followLink(location), lines.join(""));
      const names = new Set(own.map(({ name }) => `"${name}"`));
      this.#lines.push(`Signed ${listed} as ${[...names].join(" and ")}, in ${shortPath(location)}.`);
    }
  }

  /** Asks the gate, once the files are written. False when a signature that was just made does not count. */
  async report(): Promise<boolean> {
    const { policy, setup, log } = this.#context;
    print(...this.#lines);
    const unsigned = await unsignedPins(setup, policy);
    const open = localDemandsOn(policy, unsigned.keys()).filter(
      (demand) => this.#stillToSign(demand).length > 0,
    );
    if (unsigned.size > 0 && open.length === 0) {
      logViolations(log, "error", distinctViolations([...unsigned.values()]));
      return false;
    }
    for (const demand of open) {
      const { layer, location, threshold, signers } = demand;
      const names = this.#stillToSign(demand);
      const needed = threshold - (signers.length - names.length);
      const quoted = names.map((name) => `"${name}"`);
      const who = needed === 1 ? quoted.join(" or ") : `${needed} of ${quoted.join(", ")}`;
      const isKeyless = names.every((name) => layer.document.signers?.[name]?.publicKey === undefined);
      const key = isKeyless
        ? "--keyless"
        : `--key ${shellWord((names.length === 1 && keyBeside(demand, names[0] as string)) || "KEY")}`;
      const isShared =
        threshold > 1 ||
        localDemandsOn(policy, remotePins(policy)).filter((other) => other.location === location).length > 1;
      print(
        `NOT SIGNED: ${count(unsigned.size, "pin")} will not load until ${who}${layer.name ? `, of ${layer.name},` : ""} signs. That signer reviews the change, for example with "extmod policy diff --base main", and runs:`,
        `  extmod sign --pins ${key} --out ${shellWord(shortPath(location))}${isShared ? " --append" : ""}`,
      );
    }
    return true;
  }

  /** The signers that could still meet a demand. None if it is met. */
  #stillToSign(demand: SignatureDemand): string[] {
    const signed = new Set(this.#keys.flatMap(({ signs }) => signs.get(demandId(demand))?.name ?? []));
    return signed.size >= demand.threshold ? [] : demand.signers.filter((name) => !signed.has(name));
  }

  async #findKeys(demands: SignatureDemand[], needsIt: boolean): Promise<Key[]> {
    const named = namedKey(this.#flags)?.file;
    const isNamed = named !== undefined || this.#flags.keyless === true;
    const beside = demands.flatMap((demand) =>
      demand.signers
        .flatMap((name) => keyBeside(demand, name) ?? [])
        .filter(existsSync)
        .slice(0, demand.threshold),
    );
    const keys: Key[] = [];
    for (const flags of isNamed ? [this.#flags] : [...new Set(beside)].map((key) => ({ key }))) {
      const method = await signingMethodOf(flags)();
      const fingerprint = this.#flags.keyless ? undefined : (await method.asSigner()).fingerprint;
      const signs = new Map<string, Signer>();
      for (const demand of demands) {
        const signer = demand.signers
          .map((name) => loadSigner(demand.layer, name, readUserFile))
          .find((each) => each.fingerprint === fingerprint);
        if (signer) signs.set(demandId(demand), signer);
      }
      const wanted = [...new Set(demands.flatMap(({ signers }) => signers))]
        .map((name) => `"${name}"`)
        .join(" or ");
      const mismatch = `${named ?? flags.key ?? "A keyless signature"} is not the key of ${wanted}, who must sign these pins.`;
      if (signs.size > 0) keys.push({ method, signs });
      else if (isNamed && needsIt)
        throw new Problem(`${mismatch} Nothing was changed. Name the right key, or none.`);
      else if (!isNamed) this.#context.log.warn(mismatch);
    }
    return keys;
  }

  /** One signature covers every pin, so it would also approve whatever someone else has put in the policy. */
  async #maySignAll(reviewed: Reviewed | undefined): Promise<boolean> {
    const { setup, policy } = this.#context.original;
    const unsigned = await unsignedPins(setup, policy);
    // A signature that holds for one pin shows that the import map is as it was signed.
    const isMapKnown =
      reviewed?.hasImportMap ||
      remotePins(policy).some((url) => !unsigned.has(url) && localDemandsOn(policy, [url]).length > 0);
    const left = new Set(remotePins(this.#context.policy));
    // A pin that was changed after it was signed is never among the reviewed. To drop what is revoked needs no review.
    const isExcused = (url: string, code: string): boolean =>
      code === "REVOKED"
        ? !left.has(url)
        : isMapKnown && reviewed?.urls.has(url) === true && (code === "UNSIGNED" || !left.has(url));
    const others = [...unsigned].filter(([url, { refusal }]) => !isExcused(url, refusal.code));
    if (others[0] === undefined) return true;
    const urls = nameSome(
      others.map(([url]) => redactUrl(url)),
      3,
    );
    this.#context.log.warn(
      `The signature did not hold for ${urls} even before this command, and a new one would approve that too. ${others[0][1].refusal.reason}`,
    );
    return canAsk() && confirm("Sign all the pins as they are?");
  }

  #dropUnusedBundles(): void {
    const { policy, original, files } = this.#context;
    const used = new Set(localBundleDemands(policy).map(({ location }) => location));
    for (const { location } of localBundleDemands(original.policy))
      if (!used.has(location) && bundleLinesOf(location, policy).every(({ isOverPins }) => isOverPins))
        files.remove(location);
  }
}
