export const GITHUB_ISSUER = "https://token.actions.githubusercontent.com";

/**
 * Whether a certificate's subject is the identity that a policy names. The match is exact, except
 * for `*`. A `*` before the end stops at `@`, since what follows one is a ref that anyone can name.
 */
export function identityMatches(pattern: string, subject: string): boolean {
  const literals = pattern.split(/\*+/).map((part) => part.replace(/[^\w]/g, "\\$&"));
  const open = literals.length > 1 && literals.at(-1) === "";
  const expression = open ? `${literals.slice(0, -1).join("[^@]*")}.*` : literals.join("[^@]*");
  return new RegExp(`^${expression}$`).test(subject);
}
