import { Log } from "../common/messages/log.js";
import { usageProblem } from "../common/messages/problem.js";
import { didYouMean } from "../common/messages/suggest.js";
import { findPolicyFile } from "../policy/load.js";
import { OPTION_NAMES, type Options, setOption, withEnvironment } from "../settings/options.js";
import { loadSetup, logSettings, type Setup } from "../settings/setup.js";
import type { PluginOptions } from "./plugin-options.js";

const OWN_VALUES: Record<string, unknown[]> = { platform: ["browser", "server"], freezeLive: [true, false] };
const ONLY_FOR_RUN = [
  "allowImport",
  "override",
  "clearCache",
  "ignoreWarnings",
  "localMeta",
  "watchPolicy",
  "shutdownTimeoutMs",
  "auditRetention",
];
const GATE_OPTIONS = OPTION_NAMES.filter((name) => !ONLY_FOR_RUN.includes(name));

/** A misspelled `strict` must not pass for a build that was checked. */
export function gateOptionsOf(given: PluginOptions): Options {
  const options: Options = {};
  for (const [name, value] of Object.entries(given)) {
    if (value === undefined) continue;
    const origin = `extmod's option "${name}"`;
    const gateOption = GATE_OPTIONS.find((known) => known === name);
    if (gateOption) for (const each of [value].flat()) setOption(options, gateOption, String(each), origin);
    else if (!Object.hasOwn(OWN_VALUES, name)) {
      const names = [...Object.keys(OWN_VALUES), ...GATE_OPTIONS];
      throw usageProblem(`extmod's plugin has no option "${name}".${didYouMean(name, names)}`);
    } else if (!OWN_VALUES[name]?.includes(value))
      throw usageProblem(
        `${origin} must be ${OWN_VALUES[name]?.map((one) => JSON.stringify(one)).join(" or ")}.`,
      );
  }
  return options;
}

/** `root` is the tool's project folder, which need not be the working directory. `isBuild` says that its output may be deployed. */
export function setupAt(root: string, given: Options, isBuild: boolean): Setup {
  const options = withEnvironment(given);
  if (isBuild && options.override) {
    options.override = undefined;
    new Log(logSettings(options)).warn(
      "A build takes the published modules, so it ignores --override and EXTMOD_OVERRIDE. To see the local ones, use Vite's dev server, or load them at run time.",
    );
  }
  options.path ??= findPolicyFile(undefined, root);
  const { policy, settings } = loadSetup(options);
  const projectDirs = [...new Set([root, ...settings.projectDirs])];
  return {
    policy,
    settings: { ...settings, projectDirs, programDir: root, sourceMaps: false, isPatient: true },
  };
}
