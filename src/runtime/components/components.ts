import { messageOf } from "../../common/messages/problem.js";
import { redactUrl } from "../../common/messages/redact.js";
import { refuse } from "../../common/messages/refusal.js";
import { type Denial, EXTMOD_ERROR } from "../../errors.js";
import { type Definition, SERVER_REGISTRY, type ServerRegistry } from "../../protocol/components.js";
import type { CallLinker } from "../../protocol/linker-calls.js";
import { pauseInBackground, REVOCATION_CHECK_MS } from "../polling.js";
import { ComponentFollower, type FollowerHost } from "./follower.js";
import { define, WeakValues } from "./server-code.js";
import type { Version } from "./version.js";

/** A request that has been given a version needs it until it has rendered, even if newer ones arrive meanwhile. */
const HELD_VERSIONS = 4;
/** An app may put a version or a customer in the URL. One that is dropped is followed again when it is used. */
const MOST_FOLLOWED = 1000;
/** How often, and for how long, a page's request for changes asks the dev server. */
const [CHANGE_CHECK_MS, CHANGE_WAIT_MS] = [250, 20_000];

/** What `remoteComponent` gives is sent to browsers, and in production they learn only the code of a denial. */
function describeFailure({ code, url, reason, hint }: Denial): object {
  const shown =
    process.env.NODE_ENV === "production"
      ? { code, reason: "The component is not available. The server's log says why." }
      : { code, url, reason, hint };
  return { [EXTMOD_ERROR]: shown };
}

interface Followed {
  follower: ComponentFollower;
  /** The versions that were last given out, newest first. */
  held: Version[];
}

/** A version lives as long as the app holds what `remoteComponent` gave for it. */
const versionsBehind = new WeakMap<object, Version[]>();

function describe(followed: Followed, { version, orElse }: { version: Version; orElse?: Version }): object {
  if (followed.held[0] !== version) {
    followed.held = [...new Set([version, ...followed.held])].slice(0, HELD_VERSIONS);
    versionsBehind.set(version.described, [version]);
  }
  if (!orElse) return version.described;
  const both = { ...version.described, orElse: orElse.described };
  versionsBehind.set(both, [version, orElse]);
  return both;
}

function withdrawn(specifier: string): Denial {
  const reason = `${specifier} was withdrawn each time that it had been admitted.`;
  return {
    ...refuse("COMPONENT_FAILED", specifier, reason, "Try again once the policy stops changing."),
    chain: [],
  };
}

/** The remote components of this thread. */
export class Components implements ServerRegistry, FollowerHost {
  readonly call: CallLinker;
  readonly warn: (text: string) => void;
  /** By specifier and export, oldest first. */
  readonly #byName = new Map<string, Map<string, Followed>>();
  readonly #versions = new WeakValues<Version>();
  readonly #definitions = new WeakValues<Definition>();
  #changedAt = 0;

  constructor(call: CallLinker, warn: (text: string) => void) {
    this.call = call;
    this.warn = warn;
    Reflect.set(globalThis, SERVER_REGISTRY, this);
    this.#watchPolicy().catch((error) =>
      warn(`Remote components cannot be checked for revocations: ${messageOf(error)}`),
    );
  }

  /** It makes no promise while it has a current version, because on a busy server each one counts. */
  get(specifier: string, exportName: string, interval: number): object | Promise<object> {
    const byExport = this.#byName.get(specifier) ?? new Map<string, Followed>();
    const followed = byExport.get(exportName) ?? this.#follow(specifier, exportName, byExport);
    const checking = followed.follower.refresh(interval);
    return checking ? this.#getAfter(checking, followed, specifier) : this.#describe(followed, specifier);
  }

  async #getAfter(checking: Promise<void>, followed: Followed, specifier: string): Promise<object> {
    const { follower } = followed;
    await checking;
    // There is no choice only if the policy changed during the check. The next check says why.
    for (let tries = 0; !follower.choice && tries < 2; tries++) await follower.refresh(0);
    return this.#describe(followed, specifier);
  }

  #describe(followed: Followed, specifier: string): object {
    const { follower } = followed;
    const choice = follower.choice ?? { denial: withdrawn(specifier) };
    const described = "denial" in choice ? describeFailure(choice.denial) : describe(followed, choice);
    const path = follower.answer?.changesPath;
    return path ? { ...described, changes: `${path}?since=${Date.now()}` } : described;
  }

  #follow(specifier: string, exportName: string, byExport: Map<string, Followed>): Followed {
    if (process.env.NEXT_PHASE === "phase-production-build")
      this.warn(
        `next build has called remoteComponent() for ${redactUrl(specifier)}. A page that it prerenders keeps today's version, whose files will not last. Add export const dynamic = "force-dynamic" to that page or layout.`,
      );
    const followed = { follower: new ComponentFollower(this, specifier, exportName), held: [] };
    this.#byName.set(specifier, byExport.set(exportName, followed));
    for (const oldest of this.#byName.keys())
      if (this.#byName.size > MOST_FOLLOWED) this.#byName.delete(oldest);
    return followed;
  }

  get #followers(): ComponentFollower[] {
    return [...this.#byName.values()].flatMap((byExport) =>
      [...byExport.values()].map(({ follower }) => follower),
    );
  }

  async open(version: Version): Promise<Version | undefined> {
    const { described, admitted } = version;
    const known = this.codeOf(described.version);
    if (known) return known;
    const scripts = described.ssr ? await this.call("serverScripts", admitted.version) : [];
    if (!scripts) return undefined;
    version.definitions = define(described.name, scripts, this.#definitions);
    return this.#versions.set(described.version, version);
  }

  changed(follower: ComponentFollower): void {
    const { release, answer } = follower;
    if (answer?.changesPath) this.#changedAt = Date.now();
    // The components of one release move to the next together.
    for (const other of this.#followers)
      if (other !== follower && release !== undefined && other.release === release) other.outdate();
  }

  codeOf(key: string): Version | undefined {
    const version = this.#versions.get(key);
    return version?.state === "withdrawn" ? undefined : version;
  }

  definitionOf(id: string): Definition | undefined {
    return this.#definitions.get(id);
  }

  retryFailed(): void {
    for (const version of this.#versions.values()) if (version.state === "failed") version.state = "untried";
  }

  /** Under `--override`: settles with whether a component has changed since a time. Undefined for any other URL. */
  changes(url: string): Promise<boolean> | undefined {
    const { pathname, searchParams } = new URL(url, "http://localhost");
    const isAt = ({ answer }: ComponentFollower): boolean =>
      answer?.changesPath !== undefined &&
      new URL(answer.changesPath, "http://localhost").pathname === pathname;
    const overridden = this.#followers.filter(isAt);
    return overridden.length > 0
      ? this.#waitForChange(overridden, Number(searchParams.get("since")))
      : undefined;
  }

  async #waitForChange(followers: ComponentFollower[], since: number): Promise<boolean> {
    for (const end = Date.now() + CHANGE_WAIT_MS; this.#changedAt <= since && Date.now() < end; ) {
      await pauseInBackground(CHANGE_CHECK_MS);
      await Promise.all(followers.map((follower) => follower.refresh(0)));
    }
    return this.#changedAt > since;
  }

  async #watchPolicy(): Promise<void> {
    if (!(await this.call("settings", null)).policyMayChange) return;
    let [checkedEpoch, checkedGeneration] = [0, 0];
    for (;;) {
      await pauseInBackground(REVOCATION_CHECK_MS);
      const epoch = await this.call("epoch", null);
      if (epoch === checkedEpoch) continue;
      checkedEpoch = epoch;
      checkedGeneration = await this.#withdraw(checkedGeneration);
    }
  }

  /** Takes what a new policy refuses out of use. Gives that policy's generation. */
  async #withdraw(checked: number): Promise<number> {
    const versions = this.#versions.values();
    const names = versions.map(({ admitted }) => admitted.version);
    const { generation, withdrawn: refused } = await this.call("withdrawnComponents", names);
    if (generation === checked) return checked;
    for (const version of versions)
      if (refused.includes(version.admitted.version)) version.state = "withdrawn";
    for (const follower of this.#followers) follower.outdate();
    return generation;
  }
}
