// Loads a file of dist/ with what V8 compiled of it at an earlier start. That is kept in dist/ too, and so is
// trusted exactly as the file is. It never holds remote code.

import { accessSync, constants, mkdirSync, readFileSync } from "node:fs";
import { Script } from "node:vm";
import { distFile } from "./paths.js";
import { writeAtomically } from "./write.js";

/** V8 rejects what it compiled under other flags, so the usual ones get files of their own. */
const V8_FLAG = /--(?:max.\w+.space|stack.size|expose.gc|jitless)[\w-]*(?:=\d+)?/g;
const HEAD = Buffer.from("(function (module, exports, require, __filename, __dirname) {");
const TAIL = Buffer.from("\n})");
/** A cold start calls other functions than a warm one. To compile them all would slow each by 2 ms. */
const LEARNING_STARTS = 3;
const KEEP_AFTER_MS = 1000;

const folder = folderFor(`${process.execArgv} ${process.env.NODE_OPTIONS}`);
const loaded = new Map<string, object>();
/** The files whose bytecode is to be kept, each with what goes before that. */
const fresh = new Map<string, { head: Buffer; script: Script }>();

function folderFor(nodeFlags: string): string {
  const flags = [...new Set(nodeFlags.match(V8_FLAG))].sort();
  return distFile(`compiled/${process.version}-${process.arch}${flags.join("")}`);
}

const sourceOf = (name: string): Buffer => Buffer.concat([HEAD, readFileSync(distFile(name)), TAIL]);

/** Whether a process with these flags would find no bytecode for a file, and could keep some. */
export function wouldKeep(name: string, nodeFlags: string[]): boolean {
  const own = folderFor(String(nodeFlags));
  const kept = unlessRefused(() => readFileSync(`${own}/${name}`));
  return !(kept && bytecodeIn(kept, sourceOf(name))) && mayKeep(own);
}

/** `require` would put each name to every hook. */
function requireInDist(name: string): unknown {
  if (name === "./precompiled.cjs") return { loadPrecompiled, keepCompiled, wouldKeep };
  return (name.startsWith("node:") && process.getBuiltinModule(name)) || require(name);
}
requireInDist.resolve = require.resolve;

/** As `require`, for a file that has no `import()`. Where dist/ cannot be written, it is only slower. */
export function loadPrecompiled(name: string): object {
  const known = loaded.get(name);
  if (known) return known;
  const filename = distFile(name);
  const source = sourceOf(name);
  const kept = unlessRefused(() => readFileSync(`${folder}/${name}`));
  const cachedData = kept && bytecodeIn(kept, source);
  const script = new Script(source.toString(), { filename, cachedData });
  const module = { exports: {} };
  script.runInThisContext()(module, module.exports, requireInDist, filename, __dirname);
  loaded.set(name, module.exports);
  const starts = cachedData && !script.cachedDataRejected ? (kept?.[source.length] as number) : 0;
  if (starts < LEARNING_STARTS && mayKeep(folder))
    keepLater(name, Buffer.concat([source, Buffer.of(starts + 1)]), script);
  return module.exports;
}

/**
 * A kept file is the source, the number of starts, and the bytecode twice. V8 compares only the length of the
 * source, and crashes on damaged bytecode. A checksum would take longer, since it must load crypto or zlib.
 */
function bytecodeIn(kept: Buffer, source: Buffer): Buffer | undefined {
  const twice = kept.subarray(source.length + 1);
  const bytecode = twice.subarray(0, twice.length / 2);
  const isWhole =
    kept.subarray(0, source.length).equals(source) && bytecode.equals(twice.subarray(bytecode.length));
  return isWhole ? bytecode : undefined;
}

function mayKeep(folder: string): boolean {
  const isWritable = (): boolean => {
    mkdirSync(folder, { recursive: true });
    accessSync(folder, constants.W_OK);
    return process.permission?.has("fs.write", folder) ?? true;
  };
  return unlessRefused(isWritable) === true;
}

/** V8 compiles a function at its first call, so this waits until the file has been used. */
function keepLater(name: string, head: Buffer, script: Script): void {
  if (fresh.size === 0) {
    process.once("exit", keepCompiled);
    setTimeout(keepCompiled, KEEP_AFTER_MS).unref();
  }
  fresh.set(name, { head, script });
}

/** A thread that is ended with no `exit` event calls this when it has done some work. */
export function keepCompiled(): void {
  if (fresh.size === 0) return;
  process.off("exit", keepCompiled);
  for (const [name, { head, script }] of fresh)
    unlessRefused(() => {
      const bytecode = script.createCachedData();
      const bytes = Buffer.concat([head, bytecode, bytecode]);
      writeAtomically(`${folder}/${name}`, bytes, { durable: true });
    });
  fresh.clear();
}

function unlessRefused<T>(work: () => T): T | undefined {
  try {
    return work();
  } catch {
    return undefined;
  }
}
