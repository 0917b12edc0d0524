import { printable } from "../common/messages/printable.js";
import { redactUrl } from "../common/messages/redact.js";
import type { Reader } from "../compile/isolated/script.js";
import { nameEntries, nameFields } from "../core/policy/isolation/compartment.js";
import { globalsOf, isGranted } from "../core/policy/isolation/grants.js";
import { isCheckedGlobal, STANDARD_GLOBALS } from "../core/policy/isolation/powers.js";
import type { CompartmentSpec, IsolatedModule } from "../protocol/isolated-modules.js";
import { missingGrant } from "./denials.js";
import type { Freezer } from "./freezer.js";
import { processWith } from "./grants/env.js";
import { isolatedFetch, type Network } from "./grants/fetch.js";
import { checkedGlobals, uncheckedGlobal } from "./grants/globals.js";
import { TEXT_CODERS, withoutRandom } from "./grants/standard.js";
import type { LockedRealm } from "./lockdown.js";

/** What the code around WebAssembly and bytes uses. */
const FOR_GENERATED_CODE = ["WebAssembly", "atob"];

/** One SES compartment, with what its entries grant. */
export class Enclosure {
  readonly global: Record<string, unknown>;
  readonly #compartment: Compartment;
  readonly #about: CompartmentSpec;
  readonly #checked: ReturnType<typeof checkedGlobals>;
  readonly #fetch: unknown;

  constructor(
    realm: LockedRealm,
    freezer: Freezer,
    about: CompartmentSpec,
    network: Network,
    added: object = {},
  ) {
    const { env, fetch } = about.grants;
    this.#about = about;
    this.#compartment = new realm.Compartment();
    const global = this.#compartment.globalThis;
    this.global = global;
    this.#checked = checkedGlobals(freezer, global, nameEntries(about.entries));
    this.#fetch = freezer.freeze(isolatedFetch(network));

    // A compartment of its own would have SES's globals as they are, and not as they are shared here.
    for (const name of ["Compartment", "lockdown"]) delete global[name];
    global.Date = Date.prototype.constructor;
    global.Math = freezer.freeze(
      withoutRandom(global.Math, () => this.#denial("Math.random", "globals", ["Math"])),
    );
    Object.assign(global, realm.newerGlobals, freezer.freeze(TEXT_CODERS), freezer.freeze(added));
    if (fetch.length > 0) global.fetch = this.#fetch;
    if (env.length > 0)
      global.process = processWith(env, freezer, (name) =>
        this.#denial(`the variable ${name}`, "env", [name]),
      );
    for (const name of globalsOf(about.grants)) {
      if (!isCheckedGlobal(name) && STANDARD_GLOBALS.has(name)) continue;
      const value = isCheckedGlobal(name) ? this.#checked[name]() : uncheckedGlobal(name, freezer);
      if (value !== undefined) Object.defineProperty(global, name, { value, configurable: true });
    }
    // SES binds a constant to a local name. Any other global is looked up through three proxies and scopes.
    for (const [name, { configurable }] of Object.entries(Object.getOwnPropertyDescriptors(global)))
      if (configurable) Object.defineProperty(global, name, { writable: false, configurable: false });
  }

  /** `url` is what stack frames call it. */
  evaluate(source: string, url: string): unknown {
    const name = redactUrl(url).replace(/[^!#-&*-;=?-~]/g, (mark) => `%${Buffer.from(mark).toString("hex")}`);
    // A direct eval() has been rewritten, so what SES would take for one is something else.
    return this.#compartment.evaluate(`${source}\n//# sourceURL=${name}`, {
      __rejectSomeDirectEvalExpressions__: false,
    });
  }

  /** What `isolated` calls in place of a name that it does not declare. */
  readerOf(name: string, isolated: IsolatedModule): Reader {
    const { global } = this;
    const own = Object.getOwnPropertyDescriptor(global, name);
    const isConstant = own?.configurable === false && own.writable === false;
    const isLent = isolated.isGenerated && FOR_GENERATED_CODE.includes(name) && isCheckedGlobal(name);
    if (isLent || isConstant) {
      const value = isLent ? this.#checked[name]() : own?.value;
      return () => value;
    }
    const { variables } = isolated.script;
    const read = (): unknown => {
      if (name in global) return global[name];
      // With no grant it refuses each URL, and so the log and the message can name that.
      if (name === "fetch") return this.#fetch;
      const error = this.#undefinedName(name, variables);
      Error.captureStackTrace(error, read);
      throw error;
    };
    return read;
  }

  #undefinedName(name: string, variables: string[]): Error {
    if (name === "process")
      return this.#denial(name, "env", variables.length > 0 ? variables : ["NAME"], true);
    const isGrantable =
      !isGranted(this.#about.grants, "globals", name) && (isCheckedGlobal(name) || name in globalThis);
    return isGrantable
      ? this.#denial(name, "globals", [name], true)
      : new ReferenceError(`${name} is not defined`);
  }

  #denial(what: string, kind: "globals" | "env", names: string[], isName = false): Error {
    const { entries } = this.#about;
    const lacking = entries.filter(({ grants }) => names.some((name) => !isGranted(grants, kind, name)));
    const lead = isName
      ? `${what} is not defined in an isolated module`
      : `An isolated module has no grant for ${what}`;
    const grant = `${names.map((name) => `"${name}"`).join(", ")} to "${kind}"`;
    const risk =
      kind === "globals" && !names.every(isCheckedGlobal) ? " That one can undo its isolation." : "";
    const message = `${lead}. If you trust it, add ${grant} in ${nameFields(lacking)}.${risk}`;
    return missingGrant(isName ? ReferenceError : TypeError, printable(message));
  }
}
