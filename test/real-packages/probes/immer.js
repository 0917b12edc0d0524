import {
  applyPatches,
  createDraft,
  current,
  enableMapSet,
  enablePatches,
  finishDraft,
  Immer,
  immerable,
  isDraft,
  original,
  produce,
  produceWithPatches,
} from "immer";
import { thrown } from "./tools.js";

enableMapSet();
enablePatches();

const state = () => ({
  a: { b: 1 },
  list: [3, 1, 2],
  kept: { c: 1 },
  map: new Map([["x", { n: 1 }]]),
  set: new Set([1, 2]),
});

function change(draft) {
  draft.a.b = 2;
  draft.list.sort().splice(1, 1, 7, 8);
  draft.map.get("x").n++;
  draft.map.set("y", { n: 0 });
  draft.set.add(3).delete(1);
}

export function sharing() {
  const before = state();
  const after = produce(before, change);
  return {
    before,
    after,
    isShared: before.kept === after.kept,
    isFrozen: Object.isFrozen(after.a),
    isSame: produce(before, () => {}) === before,
  };
}

export function patches() {
  const [after, forward, back] = produceWithPatches(state(), change);
  return { forward, back, replayed: applyPatches(state(), forward), undone: applyPatches(after, back) };
}

export function drafts() {
  const draft = createDraft(state());
  change(draft);
  return [isDraft(draft.map), original(draft.a), current(draft), [...draft.map.keys()], finishDraft(draft)];
}

export function classes() {
  class Tally {
    [immerable] = true;
    count = 0;
  }
  const add = (draft, more) => {
    draft.count += more;
  };
  const next = produce(add)(new Tally(), 5);
  return [
    next,
    next instanceof Tally,
    Object.isFrozen(new Immer({ autoFreeze: false }).produce({ count: 0 }, (draft) => add(draft, 1))),
  ];
}

/** Their wording depends on NODE_ENV. */
export const errors = () => [
  thrown(() => produce(state(), change).map.set("z", 1)),
  thrown(() => produce(state(), (draft) => draft.list.push(1))),
  thrown(() => applyPatches({}, [{ op: "add", path: ["a", "b", "c"], value: 1 }])),
  thrown(() => current({})),
];
