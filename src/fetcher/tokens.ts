import { isLoopback } from "../common/url/address.js";

export const TOKEN_VARIABLES = ["EXTMOD_AUTH_TOKENS", "DENO_AUTH_TOKENS"];

interface Token {
  host: string;
  header: string;
}

/** Reads `token@host:port` and `user:password@host`, joined by `;`. A warning never quotes an entry. */
export function readTokens(environment: NodeJS.ProcessEnv, warn: (message: string) => void): Token[] {
  return TOKEN_VARIABLES.flatMap((variable) =>
    (environment[variable] ?? "").split(";").flatMap((written, index) => {
      if (written.trim() === "") return [];
      const [, secret, host] = /^(.+)@([^@/\\?#\s]+)$/.exec(written.trim()) ?? [];
      if (
        !secret ||
        !host ||
        !URL.parse(`https://${host}`) ||
        (!secret.includes(":") && /[^!-~]/.test(secret))
      ) {
        warn(
          `Entry ${index + 1} of ${variable} is ignored. Write it as token@host:port or user:password@host.`,
        );
        return [];
      }
      return [
        {
          host,
          header: secret.includes(":")
            ? `Basic ${Buffer.from(secret).toString("base64")}`
            : `Bearer ${secret}`,
        },
      ];
    }),
  );
}

/** The Authorization header for exactly this host and port. Plain http gets none, except on loopback. */
export function authorizationFor(tokens: Token[], url: URL): string | undefined {
  if (url.protocol !== "https:" && !isLoopback(url)) return undefined;
  return tokens.find(({ host }) => URL.parse(`${url.protocol}//${host}`)?.host === url.host)?.header;
}
