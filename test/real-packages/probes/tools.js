export const each = (keys, work) => Object.fromEntries(keys.map((key) => [key, work(key)]));

/** For a call that must throw. A missing grant is not what it was meant to throw. */
export function thrown(work) {
  try {
    work();
  } catch (error) {
    if (error.code === "CAPABILITY_DENIED") throw error;
    return { name: error.name, code: error.code, message: error.message, isError: error instanceof Error };
  }
  throw new Error(`${work} did not throw.`);
}
