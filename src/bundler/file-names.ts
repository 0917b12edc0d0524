// The name and the URL of each file that the app serves to a browser.
//
// The name is the hash of the content. The query says which module the file was made from, so that a process which
// has not made the file yet can make it. It is encrypted with a key that comes from the policy, so a visitor neither
// learns the module's URL nor can make the server load another.

import { createCipheriv, createHmac, hash, timingSafeEqual } from "node:crypto";
import { extensionOf } from "../common/url/file-names.js";
import { hasSecret } from "../common/url/secrets.js";
import { mediaTypeOfFile } from "../common/url/served-files.js";
import type { Content } from "../core/content.js";
import type { PolicyDocument } from "../core/policy/document.js";

/** What to import to make a file again. */
export interface FileSource {
  url: string;
  type?: string;
}

const TAG_BYTES = 16;

export const hashInName = (content: Content): string => content.hex("sha384").slice(0, 32);

/** A file of an unknown kind is not served under its own extension, which a static host might take for a page. */
export function assetNameOf(content: Content, url: string): string {
  const name = `${hashInName(content)}.${extensionOf(url)}`;
  return mediaTypeOfFile(name) ? name : `${hashInName(content)}.bin`;
}

export class FileUrls {
  readonly #publicPath: string;
  readonly #keys: [Buffer, Buffer];

  constructor(publicPath: string, document: PolicyDocument) {
    this.#publicPath = publicPath;
    // A revocation reaches processes at different times, and must not change the files that it spares.
    const key = hash(
      "sha512",
      `extmod file sources ${JSON.stringify({ ...document, revoked: undefined })}`,
      "buffer",
    );
    this.#keys = [key.subarray(0, 32), key.subarray(32)];
  }

  urlOf(name: string, { url, type }: FileSource): string {
    // A policy is no secret from all who may not see a token.
    if (hasSecret(url)) return this.#publicPath + name;
    const plain = Buffer.from(type ? `${url} ${type}` : url);
    const tag = this.#tagOf(name, plain);
    return `${this.#publicPath}${name}?${Buffer.concat([tag, this.#cipher(tag, plain)]).toString("base64url")}`;
  }

  /** Undefined unless `urlOf` made this query for this name, under the same policy. */
  sourceOf(name: string, query: string): FileSource | undefined {
    const bytes = Buffer.from(/^[\w-]*/.exec(query)?.[0] ?? "", "base64url");
    if (bytes.length <= TAG_BYTES) return undefined;
    const tag = bytes.subarray(0, TAG_BYTES);
    const plain = this.#cipher(tag, bytes.subarray(TAG_BYTES));
    if (!timingSafeEqual(tag, this.#tagOf(name, plain))) return undefined;
    const [url = "", type] = plain.toString().split(" ");
    return { url, type };
  }

  #tagOf(name: string, plain: Buffer): Buffer {
    return createHmac("sha256", this.#keys[0])
      .update(`${name} `)
      .update(plain)
      .digest()
      .subarray(0, TAG_BYTES);
  }

  /** The tag is the counter's start, so every process gives the same URL. The same call decrypts. */
  #cipher(tag: Buffer, bytes: Buffer): Buffer {
    return createCipheriv("aes-256-ctr", this.#keys[1], tag).update(bytes);
  }
}
