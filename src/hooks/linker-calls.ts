import { runAsync, runBlocking, type Steps } from "../common/async/steps.js";
import { threadEvents } from "../common/messages/events.js";
import { isRemote } from "../common/url/address.js";
import type { Denial } from "../errors.js";
import { ticketFor } from "../protocol/destinations.js";
import type { GatePort, HookSettings } from "../protocol/gate-calls.js";
import type {
  CallLinker,
  CallLinkerBlocking,
  IsolatedAnswer,
  IsolatedImport,
  LinkerCalls,
  Look,
  Settled,
  Thrown,
} from "../protocol/linker-calls.js";
import { type ImportRequest, isEntryPoint } from "../protocol/requests.js";
import type { Admissions, Decided } from "./admissions.js";
import type { Names } from "./names.js";
import type { Stubs } from "./stubs.js";

interface Parts {
  gate: GatePort;
  admissions: Admissions;
  stubs: Stubs;
  names: Names;
  settings: HookSettings;
}

function thrown({ admissions, settings }: Parts, denial: Denial, parent: string | undefined): Thrown {
  // A package may look for an optional dependency, and do without it.
  const exits =
    settings.onerror === "exit" && denial.code !== "DEPENDENCY_NOT_FOUND" && !admissions.isFollowed(parent);
  if (exits) admissions.report(denial, "exit");
  return { denial, exits };
}

function* answerRequire(
  parts: Parts,
  { specifier, parent }: Parameters<LinkerCalls["require"]>[0],
  blocking: boolean,
): Steps<ReturnType<LinkerCalls["require"]>> {
  const result = yield* parts.admissions.decideRequire({ specifier, parent }, blocking);
  return "denial" in result ? thrown(parts, result.denial, parent) : result;
}

/** For hooks on the program's own thread. */
export function answerRuntimeBlocking(parts: Parts): CallLinkerBlocking {
  return ((name: "require" | "commonJs", argument: never) =>
    name === "require"
      ? runBlocking(answerRequire(parts, argument, true))
      : parts.admissions.commonJsAt(argument)) as CallLinkerBlocking;
}

/** The hooks' side of those calls. None of them blocks. */
export function answerRuntime(parts: Parts): CallLinker {
  const { gate, admissions, stubs, names, settings } = parts;
  const wanted = settings.onerror;

  async function decide(request: ImportRequest): Promise<Decided> {
    const known = request.mode === "dynamic" ? admissions.recall(request) : undefined;
    return known ?? runAsync(admissions.decide(request, false));
  }

  async function admitForIsolated({ takesData, ...request }: IsolatedImport): Promise<IsolatedAnswer> {
    const result = await decide({ ...request, mode: "dynamic" });
    if (!("denial" in result))
      return { destination: result.destination, isolatedModules: result.detached, sandbox: result.sandbox };
    const isData = takesData && wanted === "data";
    if (isData) admissions.report(result.denial, "data");
    return { denial: result.denial, isData };
  }

  async function admit(request: ImportRequest): Promise<Settled> {
    const result = await decide(request);
    // A version that `live` has let in must not end the program through an import of its own.
    const isFollowed = admissions.isFollowed(request.parent);
    if (isFollowed && !("denial" in result)) admissions.follow(result.destination);
    if (!("denial" in result))
      return {
        ticket: ticketFor(result.destination),
        json: request.type === "json",
        detached: result.detached,
      };
    const mustThrow = wanted === "data" ? isEntryPoint(request.mode) || result.mustReject : isFollowed;
    const onerror = mustThrow ? "throw" : wanted;
    if (onerror !== "throw") admissions.report(result.denial, onerror);
    return { denial: result.denial, onerror };
  }

  function gated<Request extends Omit<ImportRequest, "mode">>(asked: Request): Request {
    if (isRemote(asked.parent ?? "") || names.isGatedAnywhere(asked.specifier)) return asked;
    throw new TypeError(
      'extmod takes an http(s) URL, or a name that "imports" in the policy maps to one. Use import() for anything else.',
    );
  }

  async function look(request: ImportRequest): Promise<Look> {
    const result = await runAsync(admissions.decide(request, false));
    if ("denial" in result) {
      admissions.report(result.denial, "data");
      return { denial: result.denial };
    }
    const { destination, heldBack, detached, sandbox, versionStatus = { isStale: false } } = result;
    if (wanted === "exit" && !detached) admissions.follow(destination);
    const version = typeof destination === "string" ? destination : destination.specifier;
    return {
      ticket: ticketFor(destination),
      json: request.type === "json",
      detached,
      sandbox,
      version,
      heldBack,
      versionStatus,
    };
  }

  async function asset(
    request: Parameters<LinkerCalls["asset"]>[0],
  ): Promise<ReturnType<LinkerCalls["asset"]>> {
    const answer = await gate.call("asset", request);
    if (!("denial" in answer)) return answer;
    return request.isSandbox ? { ...answer, exits: false } : thrown(parts, answer.denial, request.parent);
  }

  function asModule(settled: Settled): Settled {
    const ticket = "denial" in settled && settled.onerror === "data" && stubs.moduleFor(settled.denial);
    return ticket ? { ticket, json: false } : settled;
  }

  async function settle(slot: number): Promise<Settled> {
    const { request: deferred, local } = stubs.take(slot);
    if (!local) return asModule(await admit(deferred));
    await Promise.all(local.imports.map((ahead) => admissions.prepare(ahead)));
    return { ticket: ticketFor({ specifier: local.url }), json: false };
  }

  return (async (name: keyof LinkerCalls, argument: never) => {
    if (name === "request") return admit(gated(argument));
    if (name === "requestFromIsolated") return admitForIsolated(argument);
    if (name === "require") return runAsync(answerRequire(parts, argument, false));
    if (name === "commonJs") return admissions.commonJsAt(argument);
    if (name === "asset") return asset(argument);
    if (name === "settings") return settings;
    if (name === "look") return look(gated(argument));
    if (name === "component") return gate.call(name, gated(argument));
    if (name === "settle") return settle(argument);
    if (name === "takeEvents") return threadEvents().take(argument, await gate.call(name, argument));
    if (name === "clearCache") admissions.forget();
    return gate.call(name, argument);
  }) as CallLinker;
}
