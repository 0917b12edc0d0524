#!/usr/bin/env node
require("../dist/precompiled.cjs").loadPrecompiled("main.cjs").main(process.argv.slice(2));
