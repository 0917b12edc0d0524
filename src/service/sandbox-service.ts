import { refuse } from "../common/messages/refusal.js";
import { isData } from "../core/graph.js";
import type { Admission } from "../gate/commit.js";
import type { Gate } from "../gate/gate.js";
import type { Argument } from "../protocol/gate-calls.js";
import type { CompartmentSpec } from "../protocol/isolated-modules.js";
import type { SandboxGraph, SandboxModule } from "../protocol/sandboxes.js";
import { KeptReads } from "./kept-reads.js";
import { SandboxParser } from "./sandbox-parser.js";
import { codeOf, uncompiledOf } from "./uncompiled-modules.js";

/** The gate's answers to `sandbox()`. */
export class SandboxService {
  readonly #gate: Gate;
  readonly #reads = new KeptReads();
  /** All sandboxes ask after one change, and share the signatures that are checked for that. */
  #stored: { epoch: number; isAdmitted: ReturnType<Gate["versionChecker"]> } | undefined;

  constructor(gate: Gate) {
    this.#gate = gate;
    gate.sandboxParser = () => this.newParser();
  }

  newParser(): SandboxParser {
    return new SandboxParser(this.#reads);
  }

  graphOf({ link, isolated }: Admission, held: string | undefined): SandboxGraph {
    const { sandboxProcesses, sandboxIdleMs } = this.#gate.policy.limits;
    const specs = new Map<string, CompartmentSpec>();
    const toModule = (each: Admission["isolated"][number]): SandboxModule => {
      const compiled = isData(each.instance.loadTarget)
        ? undefined
        : this.#reads.compiled.get(each.module.program);
      return { ...uncompiledOf(each, specs), code: compiled ?? codeOf(each), size: each.module.size };
    };
    return {
      modules: link.instance?.url === held ? [] : isolated.map(toModule),
      pool: { processes: sandboxProcesses, idleMs: sandboxIdleMs },
    };
  }

  keeps({ specifier, version }: Argument<"keepsSandbox">): boolean {
    const gate = this.#gate;
    if (this.#stored?.epoch !== gate.epoch)
      this.#stored = { epoch: gate.epoch, isAdmitted: gate.versionChecker() };
    const request = { specifier, mode: "poll", isSandbox: true } as const;
    return this.#stored.isAdmitted(request, version, { parser: this.newParser() });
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
