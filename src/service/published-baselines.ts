import type { NewRecord } from "../audit/record.js";
import { runAsync, type Steps } from "../common/async/steps.js";
import {
  type BaselineSource,
  type MissingBaseline,
  type PolicySource,
  revokedSignersOf,
} from "../core/policy/source.js";
import type { Settings, Setup } from "../settings/setup.js";
import { BaselinePoller } from "./baseline-poller.js";
import { type Downloads, Fetchers, type Waiting } from "./fetchers.js";

/** Each published baseline can name another, and the chain must end. */
const MOST_PUBLISHED = 16;

/** Two files may name one URL with different signers, and neither may speak for the other. */
function keyOf({ location, namedBy }: MissingBaseline): string {
  const { document, folder, files = new Map() } = namedBy;
  const signers = location.signers.map((name) => document.signers?.[name]);
  const keys = [...files.values()].map((bytes) => Buffer.from(bytes).toString());
  return JSON.stringify([location, signers, revokedSignersOf(namedBy), folder, keys]);
}

/** The published baselines that a policy leads to. */
export class PublishedBaselines {
  readonly #settings: Settings;
  readonly #openDownloads: (setup: Setup) => Downloads;
  readonly #keys = new WeakMap<object, string>();
  #pollers = new Map<string, BaselinePoller>();

  constructor(settings: Settings, openDownloads: (setup: Setup) => Downloads) {
    this.#settings = settings;
    this.#openDownloads = openDownloads;
  }

  /** Those that the last `addTo` met. */
  get pollers(): BaselinePoller[] {
    return [...this.#pollers.values()];
  }

  /** `local`, with each published baseline that is at hand. It sends no request. */
  addTo(local: PolicySource): PolicySource {
    const baselines = [...(local.baselines ?? [])];
    const missingBaselines: MissingBaseline[] = [];
    const pollers = new Map<string, BaselinePoller>();
    const met = new Set<string>();
    const published: [BaselineSource, MissingBaseline][] = [];
    const add = (named: MissingBaseline): void => {
      const id = this.#keys.get(named.location) ?? keyOf(named);
      this.#keys.set(named.location, id);
      if (met.has(id)) return;
      if (met.add(id).size > MOST_PUBLISHED) {
        const why = `A policy may lead to ${MOST_PUBLISHED} published baselines at most.`;
        missingBaselines.push({ ...named, why });
        return;
      }
      // Only an earlier baseline has a say in a later one, and those that are named from outside come first.
      const earlier = published.filter(([, { location }]) => location.url !== named.location.url);
      const revokedElsewhere = [
        ...(named.revokedElsewhere ?? []),
        ...earlier.flatMap(([source]) => revokedSignersOf(source)),
      ];
      const key = id + JSON.stringify(revokedElsewhere);
      const poller =
        this.#pollers.get(key) ??
        new BaselinePoller(
          { ...named, revokedElsewhere, extraMirrors: local.extraMirrors },
          this.#settings,
          this.#openDownloads,
        );
      pollers.set(key, poller);
      const { source, whyMissing: why } = poller;
      if (why !== undefined) missingBaselines.push({ ...named, why });
      if (!source) return;
      baselines.push(withOwnName(source, baselines));
      published.push([source, named]);
      const { baseline: location } = source.document;
      if (typeof location === "object")
        add({ location, namedBy: source, revokedElsewhere: named.revokedElsewhere });
    };
    local.missingBaselines?.forEach(add);
    for (const [key, poller] of this.#pollers) if (!pollers.has(key)) poller.downloads.closeWhenIdle();
    this.#pollers = pollers;
    return { ...local, baselines, missingBaselines };
  }

  /** Asks for each that is due by `now`, and for each that those lead to. Gives their audit records. */
  *update(local: PolicySource, waiting: Waiting, now: number): Steps<NewRecord[]> {
    const records: NewRecord[] = [];
    for (const asked = new Set<BaselinePoller>(); ; ) {
      this.addTo(local);
      const poller = this.pollers.find((each) => each.dueAt <= now && !asked.has(each));
      if (!poller) return records;
      asked.add(poller);
      records.push(...(yield* poller.poll(waiting)));
    }
  }

  /** Forgets every key that has been read from a file. */
  close(): void {
    for (const poller of this.pollers) poller.downloads.closeWhenIdle();
    this.#pollers.clear();
  }
}

/** An entry finds its layer by name. */
function withOwnName(source: BaselineSource, others: BaselineSource[]): BaselineSource {
  return others.some(({ name }) => name === source.name)
    ? { ...source, name: `${source.name} (${others.length + 1})` }
    : source;
}

/** For a command: the setup with the current release of each published baseline. */
export async function withPublishedBaselines({ policy, settings }: Setup): Promise<Setup> {
  if (!policy.missingBaselines?.length) return { policy, settings };
  const published = new PublishedBaselines(settings, (setup) => new Fetchers(setup, false));
  try {
    await runAsync(published.update(policy, "async", 0));
    return { policy: published.addTo(policy), settings };
  } finally {
    published.close();
  }
}
