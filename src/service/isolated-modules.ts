import type { Program } from "../core/program.js";
import type { Admission } from "../gate/commit.js";
import { compileCode, withCode } from "../isolation/compile-code.js";
import type { CompartmentSpec, Compiled, IsolatedModule } from "../protocol/isolated-modules.js";
import { codeOf, uncompiledOf } from "./uncompiled-modules.js";

/** Only in memory, and only as long as the gate holds the verified bytes. */
const compiled = new WeakMap<Program, Map<string, Compiled>>();

/** What the runtime is given for the isolated modules of an admitted graph. */
export function toIsolatedModules(isolated: Admission["isolated"]): IsolatedModule[] {
  const specs = new Map<string, CompartmentSpec>();
  return isolated.map((each) => {
    const { instance, module } = each;
    const byLoadTarget = compiled.get(module.program) ?? new Map<string, Compiled>();
    const code = byLoadTarget.get(instance.loadTarget) ?? compileCode(codeOf(each), module.url);
    compiled.set(module.program, byLoadTarget.set(instance.loadTarget, code));
    return withCode(uncompiledOf(each, specs), code);
  });
}
