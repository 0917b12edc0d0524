// The real fetcher in this process, with real sockets to servers on loopback.

import tls from "node:tls";
import { onTestFinished, vi } from "vitest";
import { Fetcher } from "../../src/fetcher/fetcher.ts";
import { loadSetup } from "../../src/settings/setup.ts";
import { privateCa } from "../helpers/certificate.mjs";
import { startOrigin } from "../helpers/origin.mjs";
import { createProject, OPEN } from "../helpers/project.mjs";

export const BODY = "export const ok = true;";
export const PROTOCOLS = ["HTTP/1.1", "HTTP/2"];

let authority;

/** A key and a certificate for 127.0.0.1, whose CA this process trusts during the test. */
export function trustedTls(context) {
  if (!authority) {
    const project = createProject();
    authority = { ...privateCa(context, project).tls, ca: project.read("ca.pem") };
  }
  const { ca, key, cert } = authority;
  if (!vi.isMockFunction(tls.createSecureContext)) {
    const { createSecureContext } = tls;
    const spy = vi
      .spyOn(tls, "createSecureContext")
      .mockImplementation((options) => createSecureContext({ ...options, ca }));
    onTestFinished(() => spy.mockRestore());
  }
  return { key, cert };
}

/** The variable by which a process of `project` trusts that CA. */
export function trustIn(project) {
  project.write("ca.pem", authority.ca);
  return { NODE_EXTRA_CA_CERTS: project.path("ca.pem") };
}

/** An https origin whose best protocol is `protocol`. */
export function originOver(context, protocol, routes, http2 = {}) {
  return startOrigin(routes, { tls: trustedTls(context), http2: protocol === "HTTP/2" && http2 });
}

/** A fetcher that may ask `origins`, and takes paths on the first. `env` is its whole network set-up. */
export function clientOf(origins, { policy, env, isPatient = false, ...options } = {}) {
  const urls = [origins].flat().map(({ url }) => url);
  for (const name of Object.keys(process.env)) if (/_proxy$|_AUTH_TOKENS$/i.test(name)) vi.stubEnv(name, "");
  for (const [name, value] of Object.entries(env ?? {})) vi.stubEnv(name, value);
  const project = createProject({ ...policy, scopes: Object.fromEntries(urls.map((url) => [url, OPEN])) });
  const setup = loadSetup({ path: project.path(".extmod.json"), logLevel: "error", ...options });
  setup.settings.isPatient = isPatient;
  const fetcher = new Fetcher(setup);
  onTestFinished(() => {
    vi.unstubAllEnvs();
    return fetcher.close();
  });
  const needOf = (path) => ({ url: urls[0] + path, kind: "module" });
  const download = (path) =>
    fetcher.request(
      needOf(path),
      () => true,
      () => undefined,
    );
  /** The module's text, or the code of the refusal. */
  const get = async (path = "/a.mjs") => {
    const { body, refusal } = await download(path);
    return refusal?.code ?? body.toString();
  };
  return {
    fetcher,
    download,
    get,
    getAll: (paths) => Promise.all(paths.map(get)),
    crawl: (path) => fetcher.fill({ needs: [needOf(path)], follow: "static" }),
  };
}

export const pathsUpTo = (count) => Array.from({ length: count }, (_, index) => `/${index}.mjs`);
export const versionsOf = ({ requests }) => [...new Set(requests.map(({ version }) => version))];
export const versionOf = (protocol) => (protocol === "HTTP/2" ? "2.0" : "1.1");

/** A route that answers with the path, but only once `count` requests wait. `most` is the most that ever did. */
export function inBatchesOf(count) {
  const waiting = [];
  const route = ({ url }) =>
    new Promise((resolve) => {
      route.most = Math.max(
        route.most ?? 0,
        waiting.push(() => resolve(url)),
      );
      // The pause lets a request too many show itself.
      if (waiting.length === count) setTimeout(() => waiting.splice(0).map((answer) => answer()), 30);
    });
  return route;
}

/** Whether the server has seen each of its connections end. */
export const areClosed = (sockets) => sockets.every(({ destroyed }) => destroyed);
