// Names what widens the policy from outside its file, as the user gave it.

import { redactUrl } from "../common/messages/redact.js";
import { OPTIONS, type Options, toEnvironment, variableOf, withEnvironment } from "./options.js";

const WIDENING = ["allowImport", "mirrors", "override"] as const;
type Widening = (typeof WIDENING)[number];

/** A child gets a flag as a variable. This one holds the same value when that began as the flag. */
const markerOf = (name: Widening): string => `${variableOf(name)}_FROM_FLAG`;

function textOf(name: Widening, options: Options): string {
  return toEnvironment({ [name]: options[name] })[variableOf(name)] ?? "";
}

/** Whether a parent process got this value as a flag, and has passed it on. */
export function isInheritedFlag(name: Widening, options: Options): boolean {
  return process.env[markerOf(name)] === textOf(name, options);
}

function isFromFlag(name: Widening, options: Options): boolean {
  const [variable, value] = [variableOf(name), textOf(name, options)];
  const fromVariable = withEnvironment({}, { [variable]: process.env[variable] });
  return isInheritedFlag(name, options) || textOf(name, fromVariable) !== value;
}

/** One `NAME=VALUE` for each scope, mirror and local override that the options add. */
export function overridesOf(options: Options): string[] | undefined {
  const overrides = WIDENING.flatMap((name) => {
    const values = options[name];
    if (!values) return [];
    const origin = isFromFlag(name, options) ? OPTIONS[name].flag : variableOf(name);
    return values.map((value) => `${origin}=${[value].flat().map(redactUrl).join("=")}`);
  });
  return overrides.length > 0 ? overrides : undefined;
}

/** The variables that make a child process or a worker name its overrides as this process does. */
export function overridesEnvironment(options: Options): Record<string, string> {
  const flags = WIDENING.filter((name) => options[name] && isFromFlag(name, options));
  return Object.fromEntries(flags.map((name) => [markerOf(name), textOf(name, options)]));
}
