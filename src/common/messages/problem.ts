/** Bad input or a bad set-up. The message names the cause and the fix, and is shown with no stack. */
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

/** For a file that the system refused to read or write. */
export function describeSystemError(error: Error & { path?: string }): string {
  const causes: Record<string, string> = {
    ENOENT: "a folder on the way to it does not exist",
    ENOTDIR: "a part of that path is not a folder",
    EISDIR: "it is a folder",
  };
  const cause = causes[systemCodeOf(error) ?? ""];
  // A file is written under a temporary name first, which means nothing to the user.
  const file = error.path?.replace(/\.\d+-\w+\.tmp$/, "");
  return cause && file
    ? `Cannot use ${file}: ${cause}. Check the path.`
    : `${error.message}. Check the permissions and the free space.`;
}
