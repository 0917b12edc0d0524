import { timesOf } from "./groups.js";
import type { PageData } from "./page/data.js";
import type { AuditRecord } from "./record.js";
import { NO_TIME } from "./sightings.js";

type Counts = [allowed: number, denied: number];

const MOST_STEPS = 2000;

/** Counts decisions over time, in steps that widen as the log does. */
export class Timeline {
  #steps = new Map<number, Counts>();
  #stepMs = 10;

  add(record: AuditRecord, time: number): void {
    if (time === NO_TIME || record.kind === "sandbox") return;
    countsAt(this.#steps, Math.floor(time / this.#stepMs))[record.decision === "allow" ? 0 : 1] +=
      timesOf(record);
    if (this.#steps.size <= MOST_STEPS) return;
    const wider = new Map<number, Counts>();
    for (const [step, [allowed, denied]] of this.#steps) {
      const counts = countsAt(wider, Math.floor(step / 2));
      counts[0] += allowed;
      counts[1] += denied;
    }
    this.#steps = wider;
    this.#stepMs *= 2;
  }

  get data(): Pick<PageData, "timeline" | "stepMs"> {
    const steps = [...this.#steps].sort(([a], [b]) => a - b);
    return {
      timeline: steps.map(([step, counts]) => [step * this.#stepMs, ...counts]),
      stepMs: this.#stepMs,
    };
  }
}

function countsAt(steps: Map<number, Counts>, step: number): Counts {
  const known = steps.get(step);
  if (known) return known;
  const counts: Counts = [0, 0];
  steps.set(step, counts);
  return counts;
}
