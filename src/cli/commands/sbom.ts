import { Problem } from "../../common/messages/problem.js";
import { takeInventory } from "../../review/sbom/inventory.js";
import { type CommandSpec, NETWORK_OPTIONS } from "../define.js";
import { logViolations, printJson } from "../output.js";

export function sbomCommand(extmodVersion: string): CommandSpec<unknown> {
  return {
    usage: "sbom [file...]",
    summary:
      "Print the remote modules of these entry files as CycloneDX JSON, running nothing. With no argument it lists all that the project imports or the policy pins.",
    shared: [...NETWORK_OPTIONS, "strict", "reload", "cachedOnly", "policyIntegrity"],
    examples: ["sbom > remote.cdx.json", "sbom --cached-only app.mjs"],
    async action({ setup, policy, log }, entries) {
      const inventory = await takeInventory(setup, policy, entries);
      const { errors, refused, unfollowed, hasFallbacks, hasUnread } = inventory;
      logViolations(log, "error", errors);
      if (errors.length > 0)
        throw new Problem(
          `No SBOM is printed, since it would lack these modules and their imports. Fix the errors above${entries.length > 0 ? "" : ", or name the entry files that do without them"}.`,
        );

      const { toCycloneDx } =
        require("../../review/sbom/cyclonedx.js") as typeof import("../../review/sbom/cyclonedx.js");
      const sbom = toCycloneDx(inventory, policy.source.folder, extmodVersion);
      logViolations(log, "warn", refused);
      for (const place of unfollowed) log.warn(place);
      if (sbom.compositions)
        log.warn("The SBOM lacks what these imports lead to, and is marked as incomplete.");
      if (hasFallbacks)
        log.warn(
          "An origin could not be reached, so the SBOM lists the stored version of some live modules.",
        );
      if (hasUnread)
        log.warn(
          "Some pinned modules could not be fetched, so the SBOM lists them by the policy, and their signatures are not checked.",
        );
      for (const { purl, version } of sbom.components)
        if (purl !== undefined && version === undefined)
          log.warn(`${purl} has no exact version, which a scanner needs. Write one in its URL.`);
      printJson(sbom);
      return true;
    },
  };
}
