#!/usr/bin/env node
const words = process.argv.slice(2);
// Bytecode is kept of the functions that ran, so other commands must not come first with theirs.
const { main } = words.includes("run")
  ? require("../dist/precompiled.cjs").loadPrecompiled("main.cjs")
  : require("../dist/main.cjs");
main(words);
