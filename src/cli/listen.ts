import { once } from "node:events";
import type { AddressInfo, Server } from "node:net";
import { messageOf, Problem, usageProblem } from "../common/messages/problem.js";

export const DEFAULT_PORT = "4310";

export function parsePort(text: string): number {
  if (/^\d+$/.test(text) && Number(text) <= 65_535) return Number(text);
  throw usageProblem(`--port takes a number up to 65535, not "${text}".`);
}

/** Starts the server, and gives the URL of its root. `host` is spelled as in a URL. */
export async function listen(server: Server, host: string, port: number): Promise<string> {
  await once(server.listen(port, host.replace(/^\[|\]$/g, "")), "listening").catch((error) => {
    throw new Problem(`Cannot listen on port ${port}: ${messageOf(error)}. Name another with --port.`);
  });
  return `http://${host}:${(server.address() as AddressInfo).port}/`;
}
