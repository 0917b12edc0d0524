/** As `work`, but what Node throws becomes a plain error. Node's own have prototypes that the host shares. */
export function withPlainErrors<Args extends unknown[], Result>(
  work: (...args: Args) => Result,
): (...args: Args) => Result {
  return (...args) => {
    try {
      const result = work(...args);
      return result instanceof Promise ? (result.catch(throwPlain) as Result) : result;
    } catch (error) {
      return throwPlain(error);
    }
  };
}

function throwPlain(error: unknown): never {
  throw plainError(error);
}

function plainError(error: unknown, depth = 0): unknown {
  if (!(error instanceof Error) || error.name === "ExtmodError") return error;
  const Kind = [TypeError, RangeError, SyntaxError].find((kind) => error instanceof kind) ?? Error;
  const cause =
    error.cause instanceof Error && depth < 3 ? { cause: plainError(error.cause, depth + 1) } : undefined;
  const plain = new Kind(String(error.message), cause);
  const code: unknown = Reflect.get(error, "code");
  if (error.name !== plain.name)
    Object.defineProperty(plain, "name", { value: String(error.name), writable: true });
  return typeof code === "string" || typeof code === "number" ? Object.assign(plain, { code }) : plain;
}
