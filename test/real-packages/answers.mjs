// The app of each test. It calls every export of the probe at the given URL, and prints what they give or throw.

/** Keeps what JSON would drop or blur. */
function visible(_, value) {
  if (value instanceof Map || value instanceof Set || ArrayBuffer.isView(value))
    return { [value[Symbol.toStringTag]]: [...value] };
  const isKept =
    typeof value === "number" ? Number.isFinite(value) : /^(?:string|boolean|object)$/.test(typeof value);
  return isKept ? value : `(${typeof value}) ${typeof value === "function" ? value.name : String(value)}`;
}

const answers = {};
const errors = {};
for (const [name, ask] of Object.entries(await import(process.argv[2]))) {
  try {
    answers[name] = await ask();
  } catch (error) {
    errors[name] = error.stack;
  }
}
console.log(JSON.stringify({ answers, errors, isLockedDown: Object.isFrozen(Object.prototype) }, visible));
