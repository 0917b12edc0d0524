import { isRecord } from "../common/json/json.js";
import { Problem } from "../common/messages/problem.js";
import { decodeText } from "../common/text.js";
import { addressOf } from "../common/url/address.js";
import { Revocations } from "../core/policy/revocations.js";
import { BASELINE_FILE, parsePublishedBaseline } from "../policy/baselines.js";
import { checkPolicyText } from "../policy/load.js";
import type { Draft } from "./releases.js";

const BASELINE_NAME = /baseline[^/\\]*\.json$/;

/** For a .json file that is no strict JSON: whether it is a baseline, which may have comments. */
export function isLenientBaseline(file: string, bytes: Uint8Array): boolean {
  try {
    const { value, diagnostics } = checkPolicyText(
      decodeText(bytes, file).text,
      file,
      process.cwd(),
      BASELINE_FILE,
    );
    return diagnostics.length === 0 || (isRecord(value) && BASELINE_NAME.test(file));
  } catch (error) {
    if (error instanceof Problem) return false;
    throw error;
  }
}

/**
 * Warns of each file that has a baseline's name, and that services would refuse. Any JSON file may be published.
 * `key` is the fingerprint of the key that signs.
 */
export function baselineWarnings({ files }: Draft, key: string | undefined): string[] {
  return files
    .filter(({ url }) => BASELINE_NAME.test(url))
    .flatMap(({ url, content }) => {
      const beside = (written: string): Uint8Array | undefined =>
        files.find((file) => file.url === addressOf(written, url))?.content.bytes;
      try {
        const baseline = parsePublishedBaseline(url, content.bytes, process.cwd(), beside);
        return new Revocations([baseline]).refusalOfSignature(url, { signer: "", key })
          ? `${url} revokes the key that signs this release, so each service that has seen that revocation will refuse it. Publish it again with another key.`
          : [];
      } catch (error) {
        if (!(error instanceof Problem)) throw error;
        return `If ${url} is a baseline, services will refuse it and keep their last one. ${error.message}`;
      }
    });
}
