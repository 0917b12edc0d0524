// Which proxy a request goes through, by the variables that curl reads.

import { BlockList, isIP } from "node:net";
import { unescape as percentDecode } from "node:querystring";

const PROTOCOLS = new Map([
  ["http:", "http:"],
  ["https:", "https:"],
  // Desktop settings write this one, for a proxy that speaks version 5 too.
  ["socks:", "socks5:"],
  ["socks5:", "socks5:"],
  ["socks5h:", "socks5:"],
]);

export class UnusableProxy extends Error {}

export class TunnelRefused extends Error {
  readonly status: number;

  constructor(status: number) {
    super(`the proxy answered CONNECT with status ${status}`);
    this.status = status;
  }
}

/** The first of these that is set, in lower case or in upper. An empty one counts as unset. */
function firstSet(environment: NodeJS.ProcessEnv, ...names: string[]): string | undefined {
  return names.flatMap((name) => [name, name.toUpperCase()]).find((name) => environment[name]?.trim());
}

/** The proxy's URL, or undefined for a direct request. Throws an `UnusableProxy`, which never quotes a password. */
export function proxyFor(origin: string, environment: NodeJS.ProcessEnv): string | undefined {
  // curl stops before `http_proxy` for https, and a network that sets only that one means it for both.
  const variable = origin.startsWith("https:")
    ? firstSet(environment, "https_proxy", "all_proxy", "http_proxy")
    : firstSet(environment, "http_proxy", "all_proxy");
  if (variable === undefined) return undefined;
  const exempt = environment[firstSet(environment, "no_proxy") ?? ""] ?? "";
  if (exempt.split(/[\s,]+/).some((pattern) => isExempt(new URL(origin), pattern))) return undefined;

  const written = (environment[variable] as string).trim();
  const url = URL.parse(written.includes("://") ? written : `http://${written}`);
  const protocol = url && PROTOCOLS.get(url.protocol);
  if (!url || !protocol)
    throw new UnusableProxy(`${variable} is not the URL of an http, https or socks5 proxy.`);
  return `${protocol}//${(url.username || url.password) && `${url.username}:${url.password}@`}${url.host}`;
}

/** A `%` that starts no escape stands for itself. */
export function loginOf({ username, password }: URL): { username: string; password: string } {
  return { username: percentDecode(username), password: percentDecode(password) };
}

/** As for curl, a user or a password alone is enough. */
export function authorizationOf(proxy: URL): string | undefined {
  const { username, password } = loginOf(proxy);
  if (!username && !password) return undefined;
  return `Basic ${Buffer.from(`${username}:${password}`).toString("base64")}`;
}

const bare = (host: string): string => host.replace(/^\[|\]$|\.$/g, "").toLowerCase();

/** Whether one item of `no_proxy` covers the URL: a name and all below it, an address or a range, with any port or one. */
function isExempt(url: URL, pattern: string): boolean {
  if (pattern === "*") return true;
  const [, name = pattern, port] = /^(\[.*\]|[^:]*):(\d+)$/.exec(pattern) ?? [];
  if (port !== undefined && port !== (url.port || (url.protocol === "https:" ? "443" : "80"))) return false;
  const host = bare(url.hostname);
  if (isIP(host)) return isInRange(host, name);
  const domain = bare(name).replace(/^\*?\./, "");
  return domain !== "" && `.${host}`.endsWith(`.${domain}`);
}

function isInRange(address: string, range: string): boolean {
  const [family, width] = isIP(address) === 4 ? (["ipv4", 32] as const) : (["ipv6", 128] as const);
  const [, written = "", bits = width] = /^([^/]*)(?:\/(\d+))?$/.exec(range) ?? [];
  const start = bare(written);
  if (isIP(start) !== isIP(address) || Number(bits) > width) return false;
  const ranges = new BlockList();
  ranges.addSubnet(start, Number(bits), family);
  return ranges.check(address, family);
}
