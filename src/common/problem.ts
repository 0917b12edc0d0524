/** Bad input or a bad set-up. The message names the cause and the mend, and is shown with no stack. */
export class Problem extends Error {
  override name = "ExtmodProblem";
  readonly exitCode: 1 | 2;

  constructor(message: string, exitCode: 1 | 2 = 1) {
    super(message);
    this.exitCode = exitCode;
  }

  // Each file of dist/ has its own copy of this class.
  static override [Symbol.hasInstance](value: unknown): boolean {
    return value instanceof Error && value.name === "ExtmodProblem";
  }
}

export function usageProblem(message: string): Problem {
  return new Problem(message, 2);
}

export function messageOf(error: unknown): string {
  return error instanceof Error ? error.message : String(error);
}

export function systemCodeOf(error: unknown): string | undefined {
  return (error as NodeJS.ErrnoException | undefined)?.code;
}
