import { Importer } from "../../policy/dependencies.js";
import type { Policy } from "../../policy/policy.js";
import { type Hop, isPinned, lastOf, pinOf } from "../../policy/route.js";
import { fieldAlong } from "../../source/format.js";
import type { Member } from "../../store/unit.js";
import { type Algorithm, hexOf, strongestHashes } from "../../verify/content.js";
import type { Module } from "../module.js";

/** Equal where the policy has the same bytes read in the same way. */
export function readingOf(policy: Policy, hops: Hop[]): string | undefined {
  const format = fieldAlong(hops, "format");
  const charset = fieldAlong(hops, "charset");
  const options = fieldAlong(hops, "compilerOptions") ?? policy.document.compilerOptions;
  return (format ?? charset ?? options) && JSON.stringify([format, charset, options]);
}

/** Whether the policy still says of `hops` what it said when the member was linked. */
export function isAsLinked(policy: Policy, hops: Hop[], member: Member): boolean {
  const { digest, pin = digest, reading } = member;
  const agrees = (hop: Hop): boolean => !hop.rule.releases && [undefined, pin, digest].includes(pinOf(hop));
  return (
    member.size <= policy.limits.moduleBytes &&
    isPinned(hops) &&
    hops.every(agrees) &&
    readingOf(policy, hops) === reading
  );
}

/** Gives a member's hashes as `Content` does, as far as they are known without its bytes. */
export function hashesOf({ digest, pin }: Member): { hex(algorithm: Algorithm): string | undefined } {
  return {
    hex(algorithm) {
      if (algorithm === "sha384") return hexOf(digest);
      const { algorithm: pinned, digests } = strongestHashes(pin ?? digest);
      const isKnown = pinned === algorithm && digests.length === 1;
      return isKnown ? Buffer.from(digests[0] as string, "base64").toString("hex") : undefined;
    },
  };
}

/** As much of a module as a walk and its records read. It has no bytes, so it must never become an instance. */
export function outlineOf(policy: Policy, hops: Hop[], member: Member, signedBy: Module["signedBy"]): Module {
  const owner = lastOf(hops);
  const importer = Importer.remote(policy, owner);
  const imports = member.specifiers.map((specifier) => ({
    specifier,
    type: undefined,
    dynamic: false,
    offset: 0,
  }));
  return {
    home: owner.url,
    url: importer.url,
    importer,
    hops,
    signedBy,
    settled: true,
    content: { digest: member.digest, bytes: { length: member.size } },
    program: { format: "module", imports, staticImports: imports },
    copy: { source: "cache" },
  } as Module;
}
