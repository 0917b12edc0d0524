import type { InspectOptionsStylized } from "node:util";
import type { LockedRealm } from "./lockdown.js";

const INSPECT = Symbol.for("nodejs.util.inspect.custom");

/** Freezes what isolated modules share with the host. */
export class Freezer {
  readonly #harden: LockedRealm["harden"];

  constructor(harden: LockedRealm["harden"]) {
    this.#harden = harden;
  }

  /** `value`, and all that its properties and prototypes lead to. */
  freeze<T>(value: T): T {
    const exported =
      typeof value === "object" && value ? Object.values(Object.getOwnPropertyDescriptors(value)) : [];
    for (const member of [value, ...exported.map((descriptor) => descriptor.value)])
      if (typeof member === "function") guardInspectHook(member.prototype);
    return this.#harden(value);
  }

  /**
   * A class also leads to prototypes that no property of it names: those of its iterators, its errors and the inner
   * parts of its instances. Each sample gives or throws an object that has some, and is itself left as it is.
   */
  freezeKindsOf(...samples: (() => unknown)[]): void {
    const reached = new Set<unknown>(samples.map(outcomeOf));
    for (const value of reached) {
      if (typeof value !== "object" || value === null) continue;
      const prototype = Object.getPrototypeOf(value);
      guardInspectHook(prototype);
      this.#harden(prototype);
      // Node 20 to 26 keep inner parts private. A Node that holds one in a property must not leave it open.
      for (const key of Reflect.ownKeys(value))
        reached.add(Reflect.getOwnPropertyDescriptor(value, key)?.value);
    }
  }
}

function outcomeOf(sample: () => unknown): unknown {
  try {
    return sample();
  } catch (error) {
    return error;
  }
}

/** With `showHidden`, Node's hooks show a class's private state to `stylize`, which an isolated module can supply. */
function guardInspectHook(start: object | null | undefined): void {
  for (
    let prototype = start;
    prototype && !Object.isFrozen(prototype);
    prototype = Object.getPrototypeOf(prototype)
  ) {
    const { value: hook, configurable } = Object.getOwnPropertyDescriptor(prototype, INSPECT) ?? {};
    if (typeof hook !== "function" || !configurable) continue;
    const { guarded } = {
      guarded(this: object, depth: number, options: InspectOptionsStylized, ...rest: unknown[]): unknown {
        return hook.call(this, depth, { ...options, showHidden: false, showProxy: false }, ...rest);
      },
    };
    Object.defineProperty(prototype, INSPECT, { value: guarded });
  }
}
