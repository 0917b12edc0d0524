import { Log } from "../common/messages/log.js";
import { messageOf } from "../common/messages/problem.js";
import { Gate } from "../gate/gate.js";
import { Trail } from "../gate/trail.js";
import { Policy } from "../policy/policy.js";
import { prelinkedRoots } from "../policy/prelinked.js";
import type { Settings, Setup } from "../settings/setup.js";
import type { Packages } from "../source/packages.js";
import type { Ledger } from "../store/ledger.js";
import { Store } from "../store/store.js";

function needsEachModule({ cacheMode, lockFile, localMeta, sourceMaps }: Settings): boolean {
  return (
    cacheMode === "reload" ||
    lockFile !== undefined ||
    localMeta ||
    sourceMaps ||
    !!process.env.NODE_V8_COVERAGE
  );
}

/** A gate on the real disk. */
export function createGate({ policy: source, settings }: Setup): Gate {
  const { storeDir, stateDir, vendorDir, projectDirs } = settings;
  const policy = new Policy(source);
  const log = new Log(settings);
  const store = new Store(storeDir, (error) => {
    log.warn(
      `The store ${storeDir} cannot be written (${messageOf(error)}), so the next start will fetch again. --cacheDir moves it.`,
    );
  });
  let ledger: Ledger | undefined;
  let packages: Packages | undefined;
  return new Gate({
    policy,
    log,
    store,
    cacheMode: settings.cacheMode,
    ledger() {
      ledger ??= new (require("../store/ledger.js") as typeof import("../store/ledger.js")).Ledger(
        stateDir,
        (error) =>
          log.warn(
            `${stateDir} cannot be written (${messageOf(error)}), so the next start will not know which releases this one saw, or which version was good. --state-dir moves it, and "minSequence" sets a floor.`,
          ),
      );
      return ledger;
    },
    vendor:
      vendorDir === undefined
        ? undefined
        : new (require("../store/vendor.js") as typeof import("../store/vendor.js")).Vendor(vendorDir),
    lock:
      settings.lockFile === undefined
        ? undefined
        : new (require("../verify/lock.js") as typeof import("../verify/lock.js")).Lock(
            settings.lockFile,
            policy,
            settings,
          ),
    trail: new Trail(policy, settings.auditDir, log),
    locate(...wanted) {
      packages ??= new (require("../source/packages.js") as typeof import("../source/packages.js")).Packages(
        projectDirs,
        log,
      );
      return packages.locate(...wanted);
    },
    wantsSourceMaps: settings.sourceMaps,
    usesUnits: !needsEachModule(settings) && prelinkedRoots(policy).length > 0,
  });
}
