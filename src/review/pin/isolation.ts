// What `pin` does about isolation, beside the pins.

import { Problem } from "../../common/messages/problem.js";
import { redactUrl } from "../../common/messages/redact.js";
import { isRemote } from "../../common/url/address.js";
import { type Graph, isData, type Violation } from "../../core/graph.js";
import type { Module } from "../../core/module.js";
import type { PolicyDocument } from "../../core/policy/document.js";
import { usesIsolation } from "../../core/policy/isolation/compartment.js";
import type { Policy } from "../../core/policy/policy.js";
import { openPolicy } from "../../policy/open.js";
import { grantHostImports, withholdHostImports } from "../isolation/host-imports.js";
import { hostImportAt } from "../isolation/host-names.js";
import { type Known, Layout } from "../isolation/layout.js";
import { needsOf } from "../isolation/needs.js";
import { obstaclesIn } from "../isolation/obstacles.js";
import { type IsolatedRoot, proposeGrants } from "../isolation/propose.js";
import { type IsolationReport, reportIsolation } from "../isolation/report.js";
import type { Answers } from "../isolation/wants.js";
import { modulesOf } from "./writer.js";

export interface PinRequest {
  /** `--isolate`. */
  isolate: boolean;
  /** Whether a root of the dry run is one that the user named, or that an entry file imports. */
  isOwn(request: number): boolean;
  links: [string, string][];
}

export class PinIsolation {
  /** Without it, there is nothing to do. */
  readonly applies: boolean;
  readonly #policy: Policy;
  readonly #graph: Graph;
  readonly #request: PinRequest;
  readonly #known: Known & { modules: Module[] };
  readonly #roots: IsolatedRoot[];
  readonly #layout: Layout | undefined;

  constructor(policy: Policy, graph: Graph, request: PinRequest) {
    this.applies = request.isolate || usesIsolation(policy.document);
    this.#policy = policy;
    this.#graph = graph;
    this.#request = request;
    const modules = this.applies ? modulesOf(graph) : [];
    // What is only read runs nowhere.
    this.#roots = graph.roots.flatMap(({ node, dependency, request: index }) =>
      node && request.isOwn(index) && node.loadTarget !== "source" && !isData(node.loadTarget)
        ? [{ requested: dependency.target.url.replace(/#.*/, ""), module: node.module }]
        : [],
    );
    const links = request.links.filter(([, url]) => isRemote(url));
    this.#known = { modules, links, starts: this.#roots.map(({ requested }) => requested) };
    this.#layout = this.applies && !request.isolate ? new Layout(policy, this.#known) : undefined;
  }

  /** A built-in or a package that an isolated module's map lacks is a question, and stops no pin. */
  isQuestion({ refusal, from, site: { specifier } }: Violation): boolean {
    if (refusal.code !== "DEPENDENCY_DENIED" || !from || specifier === undefined) return false;
    const { home } = from.module;
    return (
      from.loadTarget !== "client" &&
      this.#isIsolated(home) &&
      hostImportAt(this.#policy, home, specifier) !== undefined
    );
  }

  /** Gives what to warn of. With `--isolate`, it throws for a graph that cannot be isolated. */
  check(): string[] {
    const { isolate } = this.#request;
    const obstacles = obstaclesIn(this.#graph, (url) => this.#isIsolated(url));
    if (!isolate) return obstacles.map((obstacle) => `${obstacle} It is isolated, so it will be denied.`);
    if (obstacles.length > 0) {
      const fix = "Pin it without --isolate, and name only the other URLs with it.";
      throw new Problem(
        [
          ...obstacles,
          `That cannot be isolated, so nothing was pinned and the policy is unchanged. ${fix}`,
        ].join("\n"),
      );
    }
    if (this.#roots.length === 0) return ["These files import no remote module, so nothing is isolated."];
    return this.#known.modules
      .filter(({ program }) => !needsOf(program))
      .map(({ url }) => `${redactUrl(url)} cannot be parsed, so what it needs is not known.`);
  }

  /** `document` has the new pins, and `before` is what it was without them. */
  write(document: PolicyDocument, before: Policy, answers: Answers): IsolationReport | undefined {
    const { source } = before;
    const { modules } = this.#known;
    const powers = this.#request.isolate
      ? proposeGrants(document, source, this.#roots, this.#known, answers)
      : [];
    const after = openPolicy({ ...source, document });
    const layout = new Layout(after, this.#known);
    withholdHostImports(after, layout, modules, before);
    const imports = grantHostImports(after, layout, modules, answers);
    return reportIsolation({ before, after }, layout, modules, [...powers, ...imports]);
  }

  #isIsolated(url: string): boolean {
    return this.#request.isolate || (this.#layout?.compartmentsOf(url).length ?? 0) > 0;
  }
}
