import Module from "node:module";

/** The part of Yarn's API that extmod uses. */
interface PlugAndPlay {
  resolveToUnqualified(request: string, issuer: string | null): string | null;
  resolveRequest(request: string, issuer: string, options: { conditions: Set<string> }): string | null;
}

/** Yarn's resolver for a file, where this thread runs under Plug'n'Play. */
export function plugAndPlayAt(file: string): PlugAndPlay | undefined {
  return (Module as { findPnpApi?(file: string): PlugAndPlay | null }).findPnpApi?.(file) ?? undefined;
}
