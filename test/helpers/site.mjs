// A publisher in this process, and a host that its site is uploaded to.

import { createPrivateKey } from "node:crypto";
import { mkdtempSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import path from "node:path";
import { onTestFinished } from "vitest";
import { Content } from "../../src/core/content.ts";
import { formatByExtension } from "../../src/core/format.ts";
import { addRelease, addSignature } from "../../src/publish/releases.ts";
import { Site } from "../../src/publish/site.ts";
import { keyMethod } from "../../src/signing/sign.ts";
import { Folder } from "./folder.mjs";
import { sha256Hex } from "./origin.mjs";

export const HEAD = "release.sigstore.json";
export const contentPath = (text) => `files/${new Content(Buffer.from(text)).hex("sha384")}`;
const methodOf = ({ privateKey }) => keyMethod(createPrivateKey(privateKey), "key");

export class Host {
  /** What has been uploaded, by its path in the site. A test may put a route in a file's place. */
  files = new Map();
  /** The text of each manifest that was made, by its sequence. */
  heads = {};
  headers = { "cache-control": "no-cache", "content-type": "text/html" };

  constructor(base, keys) {
    Object.assign(this, { base, keys });
    this.reset();
  }

  /** Starts an empty site, and leaves what is uploaded. */
  reset() {
    const folder = mkdtempSync(path.join(tmpdir(), "extmod-site-"));
    onTestFinished(() => rmSync(folder, { recursive: true, force: true }));
    this.site = new Site(folder);
  }

  route = (request, response) => {
    const body = this.files.get(/(?:files\/)?[^/]*$/.exec(request.url)[0]);
    if (typeof body === "function") return body(request, response);
    if (typeof body !== "string") return body ?? { status: 404 };
    return { body, headers: { etag: `"${sha256Hex(body)}"`, ...this.headers } };
  };

  /** Signs `sources` with none of the command's checks, and gives what there is to upload. */
  async make(sources, { keys = this.keys, cosigners = [], base = this.base, sequence, lifetime } = {}) {
    const files = Object.entries(sources).map(([name, text]) => ({
      url: base + name,
      content: new Content(Buffer.from(text)),
      format: formatByExtension(name) ?? "data",
    }));
    const terms = { method: methodOf(keys), sequence, expiryOf: lifetime && ((now) => now + lifetime) };
    const { release } = await this.site.change(async () => {
      const made = await addRelease(this.site, { base, files }, terms);
      for (const pair of cosigners) await addSignature(this.site, this.site.manifest, methodOf(pair));
      return made;
    });
    const head = new Folder(this.site.folder).read(HEAD);
    this.heads[release.sequence] = head;
    return { head, files: Object.values(sources).map((text) => [contentPath(text), text]) };
  }

  upload({ head, files = [] }) {
    for (const [name, text] of files) this.files.set(name, text);
    if (head !== undefined) this.files.set(HEAD, head);
  }

  async publish(sources, options) {
    this.upload(await this.make(sources, options));
  }

  replay(sequence) {
    this.upload({ head: this.heads[sequence] });
  }
}
