import type { Answer, Argument, CallName, GatePort } from "../protocol/gate-calls.js";
import type { Setup } from "../settings/setup.js";
import { hookSettings } from "./hook-settings.js";
import type { GateService, ServiceRole } from "./service.js";

/** The gate in this thread. It is loaded at the first call, so a program with no remote import never pays for it. */
export function localPort(setup: Setup, role: ServiceRole): GatePort {
  let service: GateService | undefined;
  const open = (): GateService => {
    service ??= new (require("./service.js") as typeof import("./service.js")).GateService(setup, role);
    return service;
  };
  return {
    call: async (name, argument) => open().call(name, argument),
    callSync: <Name extends CallName>(name: Name, argument: Argument<Name>) =>
      name === "settings" ? (hookSettings(setup) as Answer<Name>) : open().callSync(name, argument),
  };
}
