// What `pin` does about isolation, beside the pins.

import { Problem } from "../../common/messages/problem.js";
import { redactUrl } from "../../common/messages/redact.js";
import { isRemote } from "../../common/url/address.js";
import { lookupKey } from "../../common/url/matching.js";
import { type Graph, isData, type Violation } from "../../core/graph.js";
import type { Module } from "../../core/module.js";
import type { CompartmentField, PolicyDocument } from "../../core/policy/document.js";
import { usesCompartments } from "../../core/policy/isolation/compartment.js";
import type { Policy } from "../../core/policy/policy.js";
import { openPolicy } from "../../policy/open.js";
import type { Root } from "../dry-run/dry-run.js";
import { grantHostImports, withholdHostImports } from "../isolation/host-imports.js";
import { hostImportAt } from "../isolation/host-names.js";
import { type Known, Layout, ownCompartmentOf } from "../isolation/layout.js";
import { needsOf } from "../isolation/needs.js";
import { CONFINED, obstaclesIn, obstacleWarnings } from "../isolation/obstacles.js";
import { type IsolatedRoot, proposeGrants } from "../isolation/propose.js";
import { type IsolationReport, reportIsolation } from "../isolation/report.js";
import type { Answers } from "../isolation/wants.js";
import { closureOf } from "./entries.js";
import { modulesOf } from "./writer.js";

export interface PinRequest {
  /** `--isolate` or `--sandbox`. */
  field: CompartmentField | undefined;
  /** The root of the dry run, if it is one that the user named, or that an entry file loads. */
  ownRoot(request: number): Root | undefined;
  links: [string, string][];
}

/** A module that the app loads, and how it does. */
type Start = Omit<IsolatedRoot, "field"> & Pick<Root, "sandbox">;

/** A sandbox would break a plain import, and only a sandbox will do for a call of `sandbox()`. */
function fieldFor({ sandbox }: Start, asked: CompartmentField | undefined): CompartmentField | undefined {
  if (asked && sandbox === "required") return "sandbox";
  return asked === "sandbox" && !sandbox ? undefined : asked;
}

export class PinIsolation {
  /** Without it, there is nothing to do. */
  readonly applies: boolean;
  readonly #policy: Policy;
  readonly #graph: Graph;
  readonly #request: PinRequest;
  readonly #known: Known & { modules: Module[] };
  readonly #starts: Start[];
  /** The starts that are to get a field. */
  readonly #roots: IsolatedRoot[];
  /** The URLs that are to run in a new sandbox. */
  readonly #sandboxed: Set<string>;
  readonly #layout: Layout | undefined;

  constructor(policy: Policy, graph: Graph, request: PinRequest) {
    this.applies = request.field !== undefined || usesCompartments(policy.document);
    this.#policy = policy;
    this.#graph = graph;
    this.#request = request;
    const modules = this.applies ? modulesOf(graph) : [];
    this.#starts = graph.roots.flatMap(({ node, dependency, request: index }) => {
      const root = request.ownRoot(index);
      // What is only read runs nowhere.
      if (!node || !root || node.loadTarget === "source" || isData(node.loadTarget)) return [];
      return {
        requested: dependency.target.url.replace(/#.*/, ""),
        module: node.module,
        sandbox: root.sandbox,
      };
    });
    this.#roots = this.#starts.flatMap((start) => {
      const field = fieldFor(start, request.field);
      return field ? { ...start, field } : [];
    });
    const links = request.links.filter(([, url]) => isRemote(url));
    this.#known = { modules, links, starts: this.#starts.map(({ requested }) => requested) };
    this.#layout = this.applies ? new Layout(policy, this.#known) : undefined;
    this.#sandboxed = closureOf(
      this.#roots.filter(({ field }) => field === "sandbox").map(({ requested }) => lookupKey(requested)),
      (url) => this.#layout?.importsOf(url),
    );
  }

  /** A built-in or a package that an isolated module's map lacks is a question, and stops no pin. */
  isQuestion({ refusal, from, site: { specifier } }: Violation): boolean {
    if (refusal.code !== "DEPENDENCY_DENIED" || !from || specifier === undefined) return false;
    const { home } = from.module;
    return (
      from.loadTarget !== "client" &&
      this.#fieldAt(home) !== undefined &&
      hostImportAt(this.#policy, home, specifier) !== undefined
    );
  }

  /** Gives what to warn of. With `--isolate` or `--sandbox`, it throws for a graph that cannot have that. */
  check(): string[] {
    const { field } = this.#request;
    const warnings = [
      ...obstacleWarnings(obstaclesIn(this.#graph, (url) => this.#fieldAt(url))),
      ...new Set(this.#starts.flatMap((start) => this.#misuseOf(start) ?? [])),
    ];
    if (!field) return warnings;
    const obstacles = obstaclesIn(this.#graph, (url) => this.#askedFieldAt(url) && this.#fieldAt(url));
    if (obstacles.size > 0) {
      const fix = `Pin it without --${field}, and name only the other URLs with it.`;
      throw new Problem(
        [
          ...obstacles.keys(),
          `That cannot be ${CONFINED[field]}, so nothing was pinned and the policy is unchanged. ${fix}`,
        ].join("\n"),
      );
    }
    if (this.#starts.length === 0)
      return [`These files import no remote module, so nothing is ${CONFINED[field]}.`];
    const unparsed = this.#known.modules.filter(({ program }) => !needsOf(program));
    return [
      ...warnings,
      ...unparsed.map(({ url }) => `${redactUrl(url)} cannot be parsed, so what it needs is not known.`),
    ];
  }

  /** Says how the way in which the app loads a module does not fit its entry, or the flag. */
  #misuseOf({ requested, module, sandbox: use }: Start): string | undefined {
    const { field } = this.#request;
    const url = redactUrl(requested);
    const hasSandbox = [requested, module.home].some((each) => ownCompartmentOf(this.#policy, each)?.sandbox);
    if (use === "required" && !hasSandbox && !field)
      return `${url} is loaded with sandbox(), and no entry with "sandbox" covers it, so it will be denied. Pin it with --sandbox.`;
    if (use) return undefined;
    if (
      hasSandbox ||
      this.#roots.some((root) => root.field === "sandbox" && root.module.home === module.home)
    )
      return `${url} may run only in a sandbox, so its import will be denied. Load it with sandbox().`;
    return field === "sandbox"
      ? `${url} is imported, so it gets no sandbox. To give it one, load it with sandbox().`
      : undefined;
  }

  /** `document` has the new pins, and `before` is what it was without them. */
  write(document: PolicyDocument, before: Policy, answers: Answers): IsolationReport | undefined {
    const { source } = before;
    const { modules } = this.#known;
    const powers = this.#request.field
      ? proposeGrants(document, source, this.#roots, this.#known, answers)
      : [];
    const after = openPolicy({ ...source, document });
    const layout = new Layout(after, this.#known);
    withholdHostImports(after, layout, modules, before);
    const imports = grantHostImports(after, layout, modules, answers);
    return reportIsolation({ before, after }, layout, modules, [...powers, ...imports]);
  }

  /** The field that the flag gives a module. */
  #askedFieldAt(url: string): CompartmentField | undefined {
    if (this.#sandboxed.has(lookupKey(url))) return "sandbox";
    return this.#request.field === "isolate" ? "isolate" : undefined;
  }

  #fieldAt(url: string): CompartmentField | undefined {
    const had = this.#layout?.fieldAt(url);
    return had === "sandbox" ? had : (this.#askedFieldAt(url) ?? had);
  }
}
