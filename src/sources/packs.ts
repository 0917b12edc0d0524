import type { Module } from "../core/module.js";
import { firstPin } from "../core/policy/route.js";
import type { Pack } from "../store/pack.js";
import type { Store } from "../store/store.js";

/** With fewer modules than this outside a pack, a second copy of their bytes is not worth it. */
const WORTH_PACKING = 8;

/** Packs the pinned `modules` of a graph under the pin that it starts at, if enough of `unpacked` would gain. */
export function writePack(store: Store, pin: string, modules: Module[], unpacked = modules): void {
  const packable = modules.filter(isPackable);
  const withBytes = unpacked.filter(isPackable).length >= WORTH_PACKING;
  // A small graph has its imports listed when it is downloaded, which spares a warm start the lexer.
  const isSmallAndNew = packable.length < WORTH_PACKING && packable.some(({ copy }) => copy.serial > 0);
  if (!withBytes && !isSmallAndNew) return;
  const pack: Pack = new Map();
  for (const { content, program } of packable)
    pack.set(content.digest, {
      bytes: withBytes ? content.bytes : Buffer.alloc(0),
      imports: program.staticImports.map(({ specifier }) => specifier as string),
    });
  store.writePack(pin, pack);
}

function isPackable({ program, content, hops }: Module): boolean {
  return (
    program.format === "module" &&
    !program.unfit &&
    (firstPin(hops) ?? content.digest) === content.digest &&
    program.isPlain
  );
}
