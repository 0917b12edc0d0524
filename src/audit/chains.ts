import type { Place } from "./reader.js";
import { type AuditRecord, hashLine } from "./record.js";

export interface Break extends Place {
  kind: "edited" | "removed" | "moved";
  message: string;
}

export interface Chain {
  run: string;
  records: number;
  /** The hash of the run's last line. */
  head: string | null;
  /** The first break. */
  broken?: Break;
}

interface State extends Chain {
  seq: number;
  place?: Place;
  /** A record that was skipped. It was moved, not removed, if it turns up later. */
  missing?: number;
  /** A line whose `prev` fails. Either it was edited or the line before it was, and the next line tells which. */
  suspect?: Place;
}

/** Checks the hash chain of each run, in the order that records are read. */
export class ChainChecker {
  readonly #states = new Map<string, State>();
  readonly #unseenHeads: Set<string>;
  #lastSkipped: Place | undefined;

  /** `heads` are hashes that were kept from an earlier check. Each must still be in an unbroken chain. */
  constructor(heads: string[]) {
    this.#unseenHeads = new Set(heads);
  }

  skipped(place: Place): void {
    this.#lastSkipped = place;
  }

  add(record: AuditRecord, text: string, place: Place): void {
    const state = this.#states.get(record.run) ?? { run: record.run, records: 0, head: null, seq: 0 };
    this.#states.set(record.run, state);
    const follows = record.prev === state.head;
    if (!state.broken) state.broken = this.#findBreak(state, record, place, follows);
    else if (state.suspect) {
      if (!follows && record.seq === state.seq + 1) state.broken = edited(state.suspect);
      state.suspect = undefined;
    } else if (record.seq === state.missing) {
      state.broken = {
        ...state.broken,
        kind: "moved",
        message: `Record ${record.seq} belongs here, and was moved to line ${place.line}.`,
      };
      state.missing = undefined;
    }
    state.records++;
    state.seq = record.seq;
    state.place = place;
    state.head = hashLine(text);
    if (!state.broken) this.#unseenHeads.delete(state.head);
  }

  result(): { chains: Chain[]; missingHeads: string[] } {
    const chains = [...this.#states.values()].map(({ run, records, head, broken }) => ({
      run,
      records,
      head,
      broken,
    }));
    return { chains, missingHeads: [...this.#unseenHeads] };
  }

  #findBreak(state: State, { seq }: AuditRecord, place: Place, follows: boolean): Break | undefined {
    const expected = state.seq + 1;
    if (follows) return seq === expected ? undefined : edited(place);
    if (seq === expected) {
      state.suspect = state.place && place;
      return edited(state.place ?? place);
    }
    if (seq < expected)
      return {
        ...place,
        kind: "moved",
        message: `Record ${seq} was moved or copied here, after record ${state.seq}.`,
      };
    const damaged = this.#lastSkipped;
    if (seq === expected + 1 && damaged?.file === place.file && damaged.line === place.line - 1)
      return edited(damaged);
    state.missing = expected;
    const gone = seq === expected + 1 ? `Record ${expected} was` : `Records ${expected} to ${seq - 1} were`;
    return { ...place, kind: "removed", message: `${gone} removed from before this line.` };
  }
}

function edited(place: Place): Break {
  return { ...place, kind: "edited", message: "This line was edited." };
}
