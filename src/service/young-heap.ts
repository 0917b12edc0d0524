import { isMainThread } from "node:worker_threads";
import { hasGrowthFactorFlag } from "../common/node-versions.js";

/** Below this many pins, loading `node:v8` costs more than it saves. */
const LARGE_POLICY = 200;
const V8_DEFAULT = 2;

let isHeld = false;

function setGrowthFactor(factor: number): void {
  (require("node:v8") as typeof import("node:v8")).setFlagsFromString(`--semi-space-growth-factor=${factor}`);
}

/**
 * V8 doubles its young generation when much of it survives, as all of a graph does while it is linked,
 * and each fresh page costs a fault. This holds the size until the current job ends, which is before
 * any module runs. It leaves alone a process that has its own setting.
 */
export function holdYoungHeap(pins: number): void {
  const hasOwnSetting = /semi.space/.test(`${process.execArgv} ${process.env.NODE_OPTIONS}`);
  if (isHeld || pins < LARGE_POLICY || !isMainThread || !hasGrowthFactorFlag || hasOwnSetting) return;
  isHeld = true;
  setGrowthFactor(1);
  queueMicrotask(releaseYoungHeap);
}

/** While a V8 flag differs, cached bytecode is rejected, so a new thread or a precompiled file would start slowly. */
export function releaseYoungHeap(): void {
  if (isHeld) setGrowthFactor(V8_DEFAULT);
  isHeld = false;
}
