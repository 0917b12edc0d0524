// The app of the test. It puts each library that its arguments name to work, and prints what they give.
import { PROBES } from "./probes/all.mjs";

const answers = {};
for (const name of process.argv.slice(2)) answers[name] = await PROBES[name]();
console.log(JSON.stringify({ answers, isLockedDown: Object.isFrozen(Object.prototype) }));
