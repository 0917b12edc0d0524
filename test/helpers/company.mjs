import { baselineWith } from "./folder.mjs";
import { startOrigin } from "./origin.mjs";
import { createProject } from "./project.mjs";
import { keyPair } from "./signing.mjs";
import { Host } from "./site.mjs";

/** A host on loopback with a published baseline and a team's releases. `service` makes a project that follows both. */
export async function startCompany({ interval = 100, ...first } = {}) {
  const [security, team] = [keyPair(), keyPair()];
  const origin = await startOrigin();
  const baselines = new Host(`${origin.url}/company/`, security);
  const flags = new Host(`${origin.url}/flags/`, team);
  origin.routes["*"] = (request, response) =>
    (request.url.startsWith("/flags/") ? flags : baselines).route(request, response);
  const publish = (rules) =>
    baselines.publish({ "baseline.json": JSON.stringify(baselineWith({ ...first, ...rules })) });
  await publish({});
  const service = (files, { scope, ...policy } = {}) =>
    createProject(
      {
        signers: { security: { publicKey: security.publicKey }, team: { publicKey: team.publicKey } },
        baseline: { url: `${baselines.base}baseline.json`, signers: ["security"], interval },
        scopes: { [flags.base]: { releases: true, signers: ["team"], dependencies: true, ...scope } },
        ...policy,
      },
      files,
    );
  return { origin, baselines, flags, publish, service, url: `${flags.base}m.js` };
}
