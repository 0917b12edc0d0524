import { readUserFile } from "../common/files/text-file.js";
import { Log } from "../common/messages/log.js";
import { messageOf } from "../common/messages/problem.js";
import type { Packages } from "../compile/packages.js";
import { ParsedProgram } from "../compile/program.js";
import { isJavaScript } from "../compile/transform.js";
import type { Environment } from "../core/ports.js";
import { AuditLog } from "../gate/audit-log.js";
import { Gate } from "../gate/gate.js";
import { openPolicy } from "../policy/open.js";
import type { Settings, Setup } from "../settings/setup.js";
import type { Stores } from "../sources/stores.js";
import { Store } from "../store/store.js";
import type { TrustedState } from "../store/trusted-state.js";
import { auditLabels } from "./audit-labels.js";

function needsEachModule({ cacheMode, lockFile, localMeta, sourceMaps }: Settings): boolean {
  return (
    cacheMode === "reload" ||
    lockFile !== undefined ||
    localMeta ||
    sourceMaps ||
    !!process.env.NODE_V8_COVERAGE
  );
}

/** The real disk and the real parser, for the core. */
export function createEnvironment(projectDirs: string[], log: Log): Environment {
  let packages: Packages | undefined;
  return {
    parse: (...source) => new ParsedProgram(...source),
    isJavaScript,
    readFile: readUserFile,
    importsForEffect: (...site) =>
      (require("../compile/wrappers.js") as typeof import("../compile/wrappers.js")).importsForEffect(
        ...site,
      ),
    locatePackage(...wanted) {
      packages ??= new (
        require("../compile/packages.js") as typeof import("../compile/packages.js")
      ).Packages(projectDirs, log);
      return packages.locate(...wanted);
    },
  };
}

/** `storeFlag` is the flag that moves the store. */
export function createStores(settings: Settings, storeFlag = "--cacheDir"): Stores {
  const { storeDir, stateDir, vendorDir, cacheMode } = settings;
  const log = new Log(settings);
  const store = new Store(storeDir, (error) => {
    log.warn(
      `The store ${storeDir} cannot be written (${messageOf(error)}), so the next start will fetch again. ${storeFlag} moves it.`,
    );
  });
  const warnOfState = (error: unknown): void =>
    log.warn(
      `${stateDir} cannot be written (${messageOf(error)}). extmod tries again at each import. Until that works, the next start will not know which releases this one saw, or which version was good. --state-dir moves it, and "minSequence" sets a minimum.`,
    );
  let state: TrustedState | undefined;
  return {
    cacheMode,
    store,
    log,
    vendor:
      vendorDir === undefined
        ? undefined
        : new (require("../store/vendor.js") as typeof import("../store/vendor.js")).Vendor(vendorDir),
    trustedState() {
      state ??= new (
        require("../store/trusted-state.js") as typeof import("../store/trusted-state.js")
      ).TrustedState(stateDir, warnOfState);
      return state;
    },
    retryWrites: () => state?.retryWrites(),
  };
}

function createAuditLog(setup: Setup, log: Log, isBuild: boolean): AuditLog {
  const { auditDir: folder, auditTransport } = setup.settings;
  const openTransport =
    auditTransport &&
    (() =>
      new (require("./audit-transport.js") as typeof import("./audit-transport.js")).AuditTransport(
        auditTransport,
        log,
      ));
  return new AuditLog({ folder, log, labels: () => auditLabels(setup), isBuild, openTransport });
}

/** A gate on the real disk. `isBuild` says that what it admits is bundled, and does not run here. */
export function createGate(setup: Setup, isBuild = false): Gate {
  const { policy, settings } = setup;
  const { lockFile, frozen, cacheMode } = settings;
  const stores = createStores(settings);
  return new Gate(openPolicy(policy), {
    stores,
    environment: createEnvironment(settings.projectDirs, stores.log),
    auditLog: createAuditLog(setup, stores.log, isBuild),
    lockFile:
      lockFile === undefined
        ? undefined
        : new (require("../store/lock-file.js") as typeof import("../store/lock-file.js")).LockStore(
            lockFile,
            {
              frozen,
              reloads: cacheMode === "reload",
            },
          ),
    wantsSourceMaps: settings.sourceMaps,
    mayUsePrelinked: !needsEachModule(settings),
  });
}
