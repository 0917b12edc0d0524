import { json } from "node:stream/consumers";
import { onTestFinished, vi } from "vitest";
import { startOrigin } from "./origin.mjs";

const DAY = 86_400_000;
export const BULK = "/-/npm/v1/security/advisories/bulk";

/**
 * An npm registry on loopback, after npm's registry API and the bulk endpoint that `npm audit` documents.
 * `packages` gives each name's versions, oldest first, with the age of each in days. A version with no age has no time.
 * `advisories` lists those of each name. Both are read at each request, so a test can publish.
 */
export async function startRegistry(packages, advisories = {}) {
  const asked = [];
  const registry = await startOrigin({
    [BULK]: async (request) => {
      const names = await json(request);
      asked.push(names);
      return asJson(Object.fromEntries(Object.entries(advisories).filter(([name]) => name in names)));
    },
    "*": ({ url }) => {
      const name = decodeURIComponent(url.slice(1));
      const ages = Object.entries(packages[name] ?? {});
      if (ages.length === 0) return { status: 404, body: '{"error":"Not found"}' };
      return asJson({
        name,
        "dist-tags": { latest: ages.findLast(([version]) => !version.includes("-"))?.[0] },
        versions: Object.fromEntries(ages.map(([version]) => [version, { name, version }])),
        time: Object.fromEntries(
          ages.map(([version, days]) => [
            version,
            days === undefined ? undefined : new Date(Date.now() - days * DAY - 60_000),
          ]),
        ),
      });
    },
  });
  return { ...registry, asked };
}

export const asJson = (value) => ({
  body: JSON.stringify(value),
  headers: { "content-type": "application/json" },
});

export const advisory = (range, title = "Prototype pollution") => ({
  id: 1096366,
  url: "https://advisories.example.com/1096366",
  title,
  severity: "high",
  vulnerable_versions: range,
});

/** Makes `registry` the one of a project, and keeps this machine's npm settings out of the test and its processes. */
export function nameRegistry(project, registry, more = "") {
  for (const name of Object.keys(process.env))
    if (/^npm_config_|_proxy$/i.test(name)) vi.stubEnv(name, undefined);
  vi.stubEnv("npm_config_userconfig", project.path("no-user-npmrc"));
  vi.stubEnv("npm_config_globalconfig", project.path("no-global-npmrc"));
  onTestFinished(() => vi.unstubAllEnvs());
  if (!project.has("package.json")) project.write("package.json", {});
  project.write(".npmrc", `registry=${registry.url}/\nfetch-retries=0\n${more}`);
}
