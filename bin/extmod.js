#!/usr/bin/env node
require("../dist/main.cjs").main(process.argv.slice(2));
