import { threadEvents } from "../common/messages/events.js";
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
  const withoutGate: { [Name in CallName]?: (argument: Argument<Name>) => Answer<Name> } = {
    takeEvents: (reader) => threadEvents().take(reader),
    finish: (what) => service?.callSync("finish", what),
  };
  return {
    call: async (name, argument) =>
      withoutGate[name] ? withoutGate[name](argument) : open().call(name, argument),
    callSync<Name extends CallName>(name: Name, argument: Argument<Name>): Answer<Name> {
      if (name === "settings") return hookSettings(setup) as Answer<Name>;
      return withoutGate[name] ? withoutGate[name](argument) : open().callSync(name, argument);
    },
  };
}
