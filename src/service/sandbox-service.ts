import { refuse } from "../common/messages/refusal.js";
import type { Admission } from "../gate/commit.js";
import type { Gate } from "../gate/gate.js";
import type { Argument } from "../protocol/gate-calls.js";
import type { SandboxGraph } from "../protocol/sandboxes.js";
import { SandboxParser } from "./sandbox-parser.js";
import { toSandboxModules } from "./uncompiled-modules.js";

/** The gate's answers to `sandbox()`. */
export class SandboxService {
  readonly #gate: Gate;
  /** All sandboxes ask after one change, and share the signatures that are checked for that. */
  #stored: { epoch: number; decide: ReturnType<Gate["storedDecider"]> } | undefined;

  constructor(gate: Gate) {
    this.#gate = gate;
  }

  newParser(): SandboxParser {
    return new SandboxParser();
  }

  graphOf({ link, isolated }: Admission, held: string | undefined): SandboxGraph {
    const { sandboxProcesses, sandboxIdleMs } = this.#gate.policy.limits;
    return {
      modules: link.instance?.url === held ? [] : toSandboxModules(isolated),
      pool: { processes: sandboxProcesses, idleMs: sandboxIdleMs },
    };
  }

  keeps({ specifier, version }: Argument<"keepsSandbox">): boolean {
    const gate = this.#gate;
    if (this.#stored?.epoch !== gate.epoch)
      this.#stored = { epoch: gate.epoch, decide: gate.storedDecider() };
    const { decide } = this.#stored;
    return (["last-good", "dynamic"] as const).some((mode) => {
      const graph = decide({ specifier, version, mode, isSandbox: true }, { parser: this.newParser() });
      return graph !== undefined && gate.loaded.versions.instanceFor(graph)?.url === version;
    });
  }

  recordFault({ version, code, reason, hint }: Argument<"sandboxFailed">): void {
    const { module, compartment } = this.#gate.loaded.versions.at(version) ?? {};
    if (!module || !compartment?.sandbox)
      throw new Error("extmod has admitted no such module for a sandbox.");
    const rule = compartment.entries.find(({ entry }) => entry.sandbox)?.key;
    this.#gate.commit.deny({ refusal: refuse(code, module.url, reason, hint, { rule }) }, undefined, {
      kind: "sandbox",
      integrity: module.digest,
      sequence: module.listing?.sequence,
    });
  }
}
