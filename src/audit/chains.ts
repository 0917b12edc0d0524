import type { Place } from "./reader.js";
import { type AuditRecord, hashLine } from "./record.js";
import { SeenSet } from "./seen-set.js";

export interface Break extends Omit<Place, "isWrapped"> {
  kind: "edited" | "removed" | "moved";
  message: string;
}

export interface Chain {
  run: string;
  records: number;
  /** The hash of the run's last line. */
  head: string | null;
  /** The time of that line. */
  last: string;
  /** How many records were pruned from its start, and a time that none of them is later than. */
  pruned?: { records: number; until: string };
  /** The first break. */
  broken?: Break;
}

/** What the check needs of one record. */
interface Link extends Pick<AuditRecord, "seq" | "prev" | "time"> {
  hash: string;
  place: Place;
}

interface State extends Chain {
  seq: number;
  place?: Place;
  /** A record that was skipped. It was moved, not removed, if it turns up later. */
  missing?: number;
  /** A line whose `prev` fails. Either it was edited or the line before it was, and the next line tells which. */
  suspect?: Place;
  /** For collected logs: the records that came before their turn, by `seq`. */
  outOfOrder?: Map<number, Link>;
}

/** Checks the hash chain of each run. */
export class ChainChecker {
  readonly #states = new Map<string, State>();
  readonly #unseenHeads: Set<string>;
  /** The last record that was pruned from each run. */
  readonly #notes = new Map<string, Omit<Link, "place" | "prev">>();
  /** For collected logs: the lines that have been met. */
  readonly #lines: SeenSet | undefined;
  #lastSkipped: Place | undefined;

  /**
   * `heads` are hashes that were kept from an earlier check, and each must still be in an unbroken chain. With
   * `isCollected`, a line may come twice, and lines may come in any order.
   */
  constructor(heads: string[], isCollected = false) {
    this.#unseenHeads = new Set(heads);
    this.#lines = isCollected ? new SeenSet() : undefined;
  }

  skipped(place: Place): void {
    this.#lastSkipped = place;
  }

  pruned({ run, seq, time }: AuditRecord, text: string): void {
    if (seq > (this.#notes.get(run)?.seq ?? 0)) this.#notes.set(run, { seq, time, hash: hashLine(text) });
  }

  add({ run, seq, prev, time }: AuditRecord, text: string, place: Place): void {
    let state = this.#states.get(run);
    if (!state) {
      state = { run, records: 0, head: null, last: time, seq: 0 };
      this.#states.set(run, state);
    }
    const link = { seq, prev, time, place, hash: hashLine(text) };
    if (!this.#lines) {
      this.#append(state, link);
      return;
    }
    if (
      !this.#lines.add(
        Number.parseInt(link.hash.slice(0, 8), 16),
        Number.parseInt(link.hash.slice(8, 16), 16),
      )
    )
      return;
    if (seq <= state.seq || state.outOfOrder?.has(seq)) {
      state.broken ??= breakAt(
        place,
        "edited",
        `This line and another both claim to be record ${seq}, and they differ.`,
      );
      return;
    }
    if (seq > state.seq + 1) {
      state.outOfOrder ??= new Map();
      state.outOfOrder.set(seq, link);
      return;
    }
    for (let next: Link | undefined = link; next; next = state.outOfOrder?.get(state.seq + 1)) {
      state.outOfOrder?.delete(next.seq);
      this.#append(state, next);
    }
  }

  /** Call it once, when every line has been added. */
  result(): { chains: Chain[]; missingHeads: string[] } {
    this.#lastSkipped = undefined;
    const chains = [...this.#states.values()].map((state) => {
      for (const link of [...(state.outOfOrder?.values() ?? [])].sort((a, b) => a.seq - b.seq))
        this.#append(state, link);
      const { run, records, head, last, pruned, broken } = state;
      return { run, records, head, last, pruned, broken };
    });
    return { chains, missingHeads: [...this.#unseenHeads] };
  }

  #append(state: State, link: Link): void {
    const { seq, place } = link;
    if (state.records === 0) this.#startAfterPruning(state, link);
    const follows = link.prev === state.head;
    if (!state.broken) state.broken = this.#findBreak(state, link, follows);
    else if (state.suspect) {
      if (!follows && seq === state.seq + 1) state.broken = edited(state.suspect);
      state.suspect = undefined;
    } else if (seq === state.missing) {
      state.broken = {
        ...state.broken,
        kind: "moved",
        message: `Record ${seq} belongs here, and was moved to line ${place.line}.`,
      };
      state.missing = undefined;
    }
    state.records++;
    state.seq = seq;
    state.place = place;
    state.head = link.hash;
    state.last = link.time;
    if (!state.broken) this.#unseenHeads.delete(state.head);
  }

  /** A prune that was cut short leaves some of the records that its note covers. */
  #startAfterPruning(state: State, { seq, prev, time }: Link): void {
    const note = this.#notes.get(state.run);
    if (!note || seq === 1 || seq > note.seq + 1) return;
    const isNext = seq === note.seq + 1;
    state.seq = seq - 1;
    state.head = isNext ? note.hash : prev;
    state.pruned = { records: seq - 1, until: isNext ? note.time : time };
  }

  #findBreak(state: State, { seq, place }: Link, follows: boolean): Break | undefined {
    const expected = state.seq + 1;
    if (follows) return seq === expected ? undefined : edited(place);
    if (seq === expected) {
      state.suspect = state.place && place;
      return edited(state.place ?? place);
    }
    if (seq < expected)
      return breakAt(place, "moved", `Record ${seq} was moved or copied here, after record ${state.seq}.`);
    const damaged = this.#lastSkipped;
    if (seq === expected + 1 && damaged?.file === place.file && damaged.line === place.line - 1)
      return edited(damaged);
    state.missing = expected;
    const gone = seq === expected + 1 ? `Record ${expected} was` : `Records ${expected} to ${seq - 1} were`;
    return breakAt(place, "removed", `${gone} removed from before this line.`);
  }
}

function breakAt({ file, line }: Place, kind: Break["kind"], message: string): Break {
  return { file, line, kind, message };
}

function edited(place: Place): Break {
  const other = place.isWrapped
    ? " A collector that parses each line and sorts its fields has the same effect."
    : "";
  return breakAt(place, "edited", `This line was edited.${other}`);
}
