import { existsSync } from "node:fs";
import path from "node:path";
import type { X509Certificate } from "@sigstore/core";
import type { TrustMaterial } from "@sigstore/verify";
import { readUserFile } from "../../common/files/text-file.js";
import { makeOutputFolder, writeAtomically } from "../../common/files/write.js";
import { Problem } from "../../common/messages/problem.js";
import { didYouMean } from "../../common/messages/suggest.js";
import { shortPath } from "../../common/relative-paths.js";
import { createDispatcher } from "../../fetcher/http1.js";
import { proxyFor } from "../../fetcher/proxies.js";
import { parseRemoteUrl } from "../context.js";
import type { CommandSpec } from "../define.js";
import { print } from "../output.js";

const DEFAULT_FILE = "sigstore-root.json";

const sigstore = (): typeof import("../../core/signatures/sigstore.js") =>
  require("../../core/signatures/sigstore.js");

/** The TUF client calls `fetch`, which knows of no proxy. */
function fetchThroughProxies(): void {
  const direct = globalThis.fetch;
  globalThis.fetch = (url, init) => {
    const proxy = proxyFor(new URL(String(url)).origin, process.env);
    if (proxy === undefined) return direct(url, init);
    const { fetch } = require("undici") as typeof import("undici");
    return fetch(String(url), {
      ...(init as object),
      dispatcher: createDispatcher(1, 30_000, proxy),
    }) as never;
  };
}

/** A newer root of one instance still has its old authorities. */
function isSameInstance(before: TrustMaterial[], after: TrustMaterial[]): boolean {
  const tops = (roots: TrustMaterial[]): X509Certificate[] =>
    roots.flatMap((root) => root.certificateAuthorities.flatMap(({ certChain }) => certChain.slice(-1)));
  return before.length === 1 && tops(before).some((old) => tops(after).some((top) => top.equals(old)));
}

export const refreshRoot: CommandSpec<{ out?: string; mirror?: string; tufRoot?: string; force?: boolean }> =
  {
    usage: "refresh-root [signer...]",
    summary:
      "Fetch Sigstore's newest trusted root through TUF, and make it the trustedRoot of these signers, or of each keyless one that has none.",
    flags: [
      ["--out <file>", `the file to write (default: ${DEFAULT_FILE} beside the policy)`],
      ["--mirror <url>", "the TUF repository of another instance"],
      ["--tuf-root <file>", "the root.json that its trust starts from"],
      ["-f, --force", "replace a file that holds another instance's root"],
    ],
    shared: ["stateDir"],
    examples: ["policy refresh-root"],
    async action(context, named, { out, mirror, tufRoot, force }) {
      const { policy, setup } = context;
      const known = Object.keys(policy.document.signers ?? {});
      const unknown = named.find((name) => !known.includes(name));
      if (unknown !== undefined)
        throw new Problem(
          `There is no signer named "${unknown}".${didYouMean(unknown, known)} "extmod ls" lists them.`,
        );
      const file = out === undefined ? policy.resolvePath(DEFAULT_FILE) : path.resolve(out);
      const cache = path.join(setup.settings.stateDir, "tuf");
      makeOutputFolder(cache);
      fetchThroughProxies();
      const { fetchTrustedRoot } = require("../../signing/tuf.js") as typeof import("../../signing/tuf.js");
      const bytes = await fetchTrustedRoot(
        cache,
        mirror && parseRemoteUrl(mirror).replace(/\/$/, ""),
        tufRoot,
      );
      const roots = sigstore().parseTrustedRoots(bytes, "What the mirror sent");
      const before = existsSync(file) ? readUserFile(file, "the trusted root") : undefined;
      if (before && !force && !isSameInstance(sigstore().parseTrustedRoots(before, shortPath(file)), roots))
        throw new Problem(
          `${shortPath(file)} holds the root of another instance, and is unchanged. Name another file with --out, or pass -f.`,
        );
      writeAtomically(file, bytes, { durable: true });

      const users: string[] = [];
      context.edit(({ signers = {} }) => {
        for (const [name, signer] of Object.entries(signers)) {
          const isWanted =
            named.length > 0
              ? named.includes(name)
              : signer.issuer !== undefined && signer.trustedRoot === undefined;
          if (isWanted) signer.trustedRoot = context.policyPath(file);
          if (
            signer.trustedRoot !== undefined &&
            policy.resolvePath(signer.trustedRoot) === policy.resolvePath(context.policyPath(file))
          )
            users.push(`"${name}"`);
        }
      });
      print(
        before?.equals(bytes)
          ? `${shortPath(file)} is the newest root already.`
          : `Wrote ${shortPath(file)}. Commit it.`,
        users.length > 0
          ? `It is the root of ${users.join(", ")}.`
          : "No signer uses it yet. Name one as an argument.",
      );
      return true;
    },
  };
