// The real gate, fetcher, store and commands in this process. Only the socket is replaced.

import { mkdtempSync, realpathSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import path from "node:path";
import { pathToFileURL } from "node:url";
import { expect, onTestFinished, vi } from "vitest";
import { add } from "../../src/cli/commands/add.ts";
import { audit } from "../../src/cli/commands/audit.ts";
import { auditPrune, auditVerify } from "../../src/cli/commands/audit-upkeep.ts";
import { diff } from "../../src/cli/commands/diff.ts";
import { explain } from "../../src/cli/commands/explain.ts";
import { fetch } from "../../src/cli/commands/fetch.ts";
import { importFile } from "../../src/cli/commands/import.ts";
import { init } from "../../src/cli/commands/init.ts";
import { keygen } from "../../src/cli/commands/keygen.ts";
import { ls } from "../../src/cli/commands/ls.ts";
import { merge } from "../../src/cli/commands/merge.ts";
import { outdated } from "../../src/cli/commands/outdated.ts";
import { pin } from "../../src/cli/commands/pin.ts";
import { prelink } from "../../src/cli/commands/prelink.ts";
import { publish } from "../../src/cli/commands/publish.ts";
import { addScope, deleteRemote, updateRemote } from "../../src/cli/commands/remotes.ts";
import { remove } from "../../src/cli/commands/remove.ts";
import { revoke } from "../../src/cli/commands/revoke.ts";
import { sbomCommand } from "../../src/cli/commands/sbom.ts";
import { sign } from "../../src/cli/commands/sign.ts";
import { addSigner, removeSigner } from "../../src/cli/commands/signers.ts";
import { types } from "../../src/cli/commands/types.ts";
import { prune, unpin } from "../../src/cli/commands/unpin.ts";
import { update } from "../../src/cli/commands/update.ts";
import { upgrade } from "../../src/cli/commands/upgrade.ts";
import { vendor } from "../../src/cli/commands/vendor.ts";
import { verify } from "../../src/cli/commands/verify.ts";
import { Context } from "../../src/cli/context.ts";
import { perform } from "../../src/cli/define.ts";
import * as output from "../../src/cli/output.ts";
import { Log } from "../../src/common/messages/log.ts";
import { Problem } from "../../src/common/messages/problem.ts";
import { scanModule } from "../../src/compile/scan.ts";
import { Dialer } from "../../src/fetcher/dialer.ts";
import * as failures from "../../src/fetcher/failures.ts";
import { Fetcher } from "../../src/fetcher/fetcher.ts";
import * as http from "../../src/fetcher/http1.ts";
import { linkKey } from "../../src/protocol/gate-calls.ts";
import { dryRun } from "../../src/review/dry-run/dry-run.ts";
import { validatePolicy } from "../../src/review/validate/validate.ts";
import { GateService } from "../../src/service/service.ts";
import { loadSetup } from "../../src/settings/setup.ts";
import { Store } from "../../src/store/store.ts";
import { baselineWith, Folder, OPEN } from "./folder.mjs";
import { live, responseFor } from "./origin.mjs";
import { keyPair, messageBundle } from "./signing.mjs";

/** Nothing listens on these ports, and no request leaves the process. */
export const O = "https://127.0.0.1:1";
export const OTHER = "https://127.0.0.1:2";
export const KEYS = keyPair();
export const SIGNERS = { me: { publicKey: "me.pub" } };
export const BODY = "export const ok = true;";

/** A lab whose policy allows everything on `O`. */
export function labFor(routes, rest = {}, files = {}) {
  return createLab({ ...rest, scopes: { [O]: OPEN, ...rest.scopes } }, routes, files);
}

/** Routes for a module and its signature. */
export function signedAt(path, body, keys = KEYS) {
  return { [path]: live(body), [`${path}.sigstore.json`]: JSON.stringify(messageBundle(body, keys)) };
}

const COMMANDS = {
  add,
  init,
  outdated,
  remove,
  upgrade,
  addScope,
  addSigner,
  audit,
  auditPrune,
  auditVerify,
  diff,
  removeSigner,
  revoke,
  explain,
  keygen,
  ls,
  merge,
  publish,
  verify,
  deleteRemote,
  updateRemote,
  import: importFile,
  fetch,
  pin,
  prelink,
  prune,
  sbom: sbomCommand("1.2.3"),
  sign,
  types,
  unpin,
  update,
  vendor,
};
const active = { lab: undefined };

/** vitest takes these away at the end of each test file. */
function installFakes() {
  if (vi.isMockFunction(Dialer.prototype.dial)) return;
  vi.spyOn(Dialer.prototype, "dial").mockResolvedValue({ destroy: () => undefined });
  vi.spyOn(http, "createDispatcher").mockReturnValue({
    dispatch: (request, handler) => void active.lab.answer(request, handler),
    destroy: () => undefined,
  });
  // A gate that asks for nothing, or for the same again and again, would hang a test and not fail it.
  const { fill } = Fetcher.prototype;
  const asked = new WeakMap();
  vi.spyOn(Fetcher.prototype, "fill").mockImplementation(function countedFill(job) {
    asked.set(this, (asked.get(this) ?? 0) + 1);
    if (job.needs.length === 0 || asked.get(this) > 100)
      throw new Error("The gate does not come to a decision.");
    return fill.call(this, job);
  });
  // No test here waits for a retry, or prints.
  vi.spyOn(failures, "retryDelay").mockReturnValue(undefined);
  for (const name of ["print", "printBlock", "printJson"])
    vi.spyOn(output, name).mockImplementation((...lines) => void active.lab.output.push(...lines));
  vi.spyOn(Log.prototype, "write").mockImplementation(function write(level, message) {
    if (this.shows(level)) active.lab.messages.push(message);
  });
}

/** A project and its origins. `routes` are as for `startOrigin`, by path on `O` or by whole URL. */
export function createLab(policy = {}, routes = {}, files = {}) {
  const lab = openLab(policy, routes, files);
  onTestFinished(() => lab.close());
  return lab;
}

export function openLab(policy, routes, files) {
  installFakes();
  const lab = new Lab(realpathSync.native(mkdtempSync(path.join(tmpdir(), "extmod-lab-"))), routes);
  lab.setPolicy(policy);
  for (const [file, content] of Object.entries(files)) lab.write(file, content);
  if (policy.signers?.me) lab.write("me.pub", KEYS.publicKey);
  active.lab = lab;
  return lab;
}

class Lab extends Folder {
  requests = [];
  messages = [];
  output = [];
  isDown = false;
  #gates = [];

  constructor(folder, routes) {
    super(folder);
    this.routes = routes;
    this.store = new Store(this.path(".extmod/store"));
  }

  close() {
    for (const gate of this.#gates) gate.close();
    rmSync(this.folder, { recursive: true, force: true });
  }

  urlOf(file) {
    return pathToFileURL(this.path(file)).href;
  }

  async answer({ origin, path: sent, headers }, handler) {
    const url = (origin === O ? "" : origin) + sent;
    this.requests.push(url);
    await null;
    if (this.isDown)
      return handler.onResponseError(null, Object.assign(new Error("refused"), { code: "ECONNREFUSED" }));
    const response = await responseFor(this.routes, { url: url.replaceAll("%5E", "^"), headers });
    handler.onResponseStart(null, response.status, response.headers);
    handler.onResponseData(null, Buffer.from(response.body ?? ""));
    handler.onResponseEnd();
  }

  /** The requests since this was last called. */
  takeRequests() {
    return this.requests.splice(0);
  }

  /** Runs a command. It gives what that printed, or `{ problem }`. */
  async command(name, words = [], flags = {}, options = {}) {
    active.lab = this;
    const context = new Context({ path: this.path(".extmod.json"), ...options });
    const passed = await Promise.resolve()
      .then(() => perform(COMMANDS[name], context, words, flags))
      .catch((error) => (error instanceof Problem ? error : Promise.reject(error)));
    const printed = this.output.splice(0);
    // A command that meets a damaged log goes on, and only sets this.
    const status = process.exitCode;
    process.exitCode = undefined;
    return passed instanceof Problem
      ? { passed: false, output: printed, problem: passed.message }
      : { passed: passed && !status, output: printed, ...(status > 1 && { status }) };
  }

  async ok(...command) {
    const result = await this.command(...command);
    expect(result.passed, `${command[0]}: ${result.problem} ${this.messages}`).toBe(true);
    return result.output;
  }

  signPins() {
    this.write("me.key", KEYS.privateKey);
    return this.ok("sign", [], { pins: true, key: this.path("me.key"), out: this.path("pins.json") });
  }

  validate({ online = false, entries = [], ...options } = {}) {
    active.lab = this;
    return validatePolicy(
      this.path(".extmod.json"),
      options,
      online,
      entries.map((file) => this.path(file)),
    );
  }

  /** The policy and the settings. Each of `layers` is written as a baseline, in a folder of that name. */
  setup({ layers = {}, sourceMaps = false, ...options } = {}) {
    active.lab = this;
    const files = Object.entries(layers).map(([name, rules]) => {
      this.write(`${name}/policy.json`, baselineWith(rules));
      return this.path(`${name}/policy.json`);
    });
    const baseline = files.length > 0 ? files : undefined;
    const setup = loadSetup({ path: this.path(".extmod.json"), baseline, ...options });
    Object.assign(setup.settings, { sourceMaps, projectDirs: [this.folder] });
    return setup;
  }

  /** A gate, as a program that starts has it. */
  start({ role = "hooks-thread", ...options } = {}) {
    // A log is named by the millisecond of its first record, so this keeps `records` in the order of the programs.
    if (this.#gates.length > 0) Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 1);
    this.#gates.push(new GateService(this.setup(options), role));
    return new Program(this.#gates.at(-1), this.urlOf("app.mjs"));
  }

  /** What a command's walk of these URLs finds. */
  async dryRun(...urls) {
    active.lab = this;
    return (
      await dryRun(
        loadSetup({ path: this.path(".extmod.json") }),
        urls.map((specifier) => ({ specifier })),
      )
    ).graph;
  }

  /** One import in a program of its own. */
  import(url, { type, ...options } = {}) {
    const program = this.start(options);
    return program.import(url, { type }).finally(() => program.gate.close());
  }

  async codeOf(url, options) {
    return (await this.import(url, options)).denial?.code;
  }
}

/** Does what Node does with the gate's answers, short of running the code. */
class Program {
  /** What Node would hold, by its URL for each. */
  modules = new Map();
  #given = new Map();

  constructor(gate, entry) {
    this.gate = gate;
    this.entry = entry;
  }

  /** Gives `{ denial }`, `{ local }`, or the module with each of its `imports`. */
  async import(specifier, { parent = this.entry, type, mode = "dynamic" } = {}) {
    this.last = await this.gate.call("link", { specifier, parent: parent ?? undefined, type, mode });
    return this.last.denial ? { denial: this.last.denial } : this.#load(this.last.destination);
  }

  async codeOf(...request) {
    return (await this.import(...request)).denial?.code;
  }

  async #load(destination) {
    if (typeof destination !== "string") return { local: destination.specifier };
    if (this.modules.has(destination)) return this.modules.get(destination);
    if (!this.#given.has(destination))
      for (const given of await this.gate.call("loadables", destination)) this.#given.set(given.url, given);
    const { links, ...loadable } = this.#given.get(destination);
    const module = { ...loadable, imports: {} };
    this.modules.set(destination, module);
    const sites = module.format === "json" ? [] : (scanModule(module.code)?.imports ?? []);
    for (const { specifier, type } of sites.filter(({ dynamic }) => !dynamic)) {
      const linked = links.get(linkKey({ specifier, type }));
      const imported = await (linked
        ? this.#load(linked)
        : this.import(specifier, { parent: destination, type, mode: "static" }));
      if (imported.denial) return Object.assign(module, imported);
      module.imports[specifier] = imported;
    }
    return module;
  }
}
