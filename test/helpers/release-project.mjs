import { startOrigin } from "./origin.mjs";
import { createProject } from "./project.mjs";
import { keyPair } from "./signing.mjs";
import { Host } from "./site.mjs";

/** A host on loopback. `consumer` makes a project that takes its releases. */
export async function startHost() {
  const keys = keyPair();
  const origin = await startOrigin();
  const host = new Host(`${origin.url}/flags/`, keys);
  origin.routes["*"] = host.route;
  const scopes = { [host.base]: { dependencies: { "./": true }, signers: ["k"], releases: true } };
  const consumer = (files, policy) =>
    createProject(
      { signers: { k: { publicKey: "k.pub" } }, scopes, ...policy },
      { "k.pub": keys.publicKey, "k.key": keys.privateKey, ...files },
    );
  return { origin, host, consumer, url: `${host.base}m.js` };
}
