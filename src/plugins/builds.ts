import { messageOf } from "../common/messages/problem.js";
import type { Fill } from "../protocol/needs.js";
import type { Options } from "../settings/options.js";
import type { Setup } from "../settings/setup.js";
import { Build, type Purpose } from "./build.js";
import { failureAt } from "./failures.js";
import type { PluginOptions } from "./plugin-options.js";
import { gateOptionsOf, setupAt } from "./setup.js";

/** The build of one plugin, over a tool's rebuilds. */
export class Builds {
  /** What the tool has said of itself. */
  root = process.cwd();
  purpose: Purpose = "build";
  readonly #options: PluginOptions;
  readonly #gateOptions: Options;
  readonly #openFetcher: (setup: Setup) => Fill;
  #current: { build: Build; key: string } | undefined;

  constructor(options: PluginOptions, openFetcher: (setup: Setup) => Fill) {
    this.#options = options;
    this.#gateOptions = gateOptionsOf(options);
    this.#openFetcher = openFetcher;
  }

  get current(): Build {
    return this.#current?.build ?? this.renew();
  }

  /** Reads the policy again. What was admitted under another one is forgotten. */
  renew(): Build {
    const setup = this.#readSetup();
    const { document, baselines = [] } = setup.policy;
    const rules = baselines.map(({ name, bytes = [] }) => [name, Buffer.from(bytes).toString()]);
    const key = JSON.stringify([this.purpose, setup.settings, document, rules]);
    if (this.#current?.key === key) return this.#current.build;
    this.#current = { build: new Build(setup, this.#openFetcher, this.#options, this.purpose), key };
    return this.#current.build;
  }

  #readSetup(): Setup {
    try {
      return setupAt(this.root, this.#gateOptions, this.purpose === "build");
    } catch (error) {
      this.#current = undefined;
      throw failureAt("extmod", messageOf(error));
    }
  }
}
