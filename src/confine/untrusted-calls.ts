import { fields, json, oneOf, optionalText, text, wholeNumber } from "../common/json/untrusted.js";
import type { Argument, CallName } from "../protocol/gate-calls.js";
import type { Followed } from "../protocol/requests.js";
import { SANDBOX_FAULTS } from "../protocol/sandboxes.js";

export interface Call<Name extends CallName = CallName> {
  id: number;
  name: Name;
  argument: Argument<Name>;
}

const MODES = ["static", "entry", "worker", "dynamic", "require", "poll", "last-good"];

function followed(value: unknown): Followed {
  const { specifier, type, acceptor } = fields(value);
  return { specifier: text(specifier), type: optionalText(type), acceptor: optionalText(acceptor) };
}

/** Each argument is built anew from checked parts, so nothing else that the child sent gets through. */
const READERS: { [Name in CallName]: (value: unknown) => Argument<Name> } = {
  settings: () => null,
  epoch: () => null,
  link: (value) => {
    const { parent, mode, version, follower, isSandbox, held } = fields(value);
    if (!MODES.includes(text(mode))) throw new Error("its mode is unknown");
    return {
      ...followed(value),
      parent: optionalText(parent),
      mode: mode as "static",
      version: optionalText(version),
      follower: optionalText(follower),
      isSandbox: isSandbox === true || undefined,
      held: optionalText(held),
    };
  },
  revocationOf: text,
  loadables: text,
  commonJs: text,
  asset: (value) => ({
    url: text(fields(value).url),
    parent: optionalText(fields(value).parent),
    isNamed: fields(value).isNamed === true,
  }),
  hasGood: followed,
  keepGood: (value) => ({ ...followed(value), version: text(fields(value).version) }),
  source: text,
  judgeFetch: (value) => ({ url: text(fields(value).url), parent: text(fields(value).parent) }),
  judgeLocal: (value) => ({
    specifier: text(fields(value).specifier),
    parent: text(fields(value).parent),
    isRequire: fields(value).isRequire === true,
  }),
  admitLocal: text,
  bundle: text,
  bundleFile: text,
  component: (value) => {
    const { specifier, exportName, mode, version } = fields(value);
    return {
      specifier: text(specifier),
      exportName: text(exportName),
      mode: mode === "last-good" ? mode : "poll",
      version: optionalText(version),
    };
  },
  serverScripts: text,
  withdrawnComponents: (value) => (Array.isArray(value) ? value : [value]).map(text),
  keepsSandbox: (value) => ({
    specifier: text(fields(value).specifier),
    version: text(fields(value).version),
  }),
  sandboxFailed: (value) => {
    const { version, code, reason, hint } = fields(value);
    return {
      version: text(version),
      code: oneOf(SANDBOX_FAULTS, code),
      reason: text(reason),
      hint: text(hint),
    };
  },
  startSandbox: wholeNumber,
  tellSandbox: (value) => {
    const { id, bytes, memoryMb, kills } = fields(value);
    return {
      id: text(id),
      bytes: optionalText(bytes),
      memoryMb: memoryMb === undefined ? undefined : wholeNumber(memoryMb),
      kills: kills === true,
    };
  },
  hearSandbox: (value) => ({ id: text(fields(value).id), waits: fields(value).waits === true }),
  clearCache: () => null,
  idle: () => null,
  stopFollowing: (value) => ({ ...followed(value), follower: text(fields(value).follower) }),
  takeEvents: (value) => (value === "logger" || value === "channel" ? value : null),
  // Only the supervisor may close the transport, or the program could keep its next imports out of it.
  finish: () => "polls",
};

/** Throws when the message is anything but a well-formed call. */
export function parseCall(frame: Buffer): Call {
  const { id, name, argument } = fields(json(frame));
  if (!Number.isSafeInteger(id) || !Object.hasOwn(READERS, text(name)))
    throw new Error("it names no known call");
  return { id: id as number, name: name as CallName, argument: READERS[name as CallName](argument) };
}
