import seen, { ask } from "http://127.0.0.1:8123/rules/m.js";
console.log(seen);
if (process.argv[2]) await ask();
