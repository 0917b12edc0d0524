import { Problem } from "../common/messages/problem.js";
import { addressOf } from "../common/url/address.js";
import { parsePublishedBaseline } from "../policy/baselines.js";
import type { Draft } from "./releases.js";

/** Warns of each file that has a baseline's name, and that no process would take. Any JSON file may be published. */
export function baselineWarnings({ files }: Draft): string[] {
  return files
    .filter(({ url }) => /baseline[^/]*\.json$/.test(url))
    .flatMap(({ url, content }) => {
      const beside = (written: string): Uint8Array | undefined =>
        files.find((file) => file.url === addressOf(written, url))?.content.bytes;
      try {
        parsePublishedBaseline(url, content.bytes, process.cwd(), beside);
        return [];
      } catch (error) {
        if (!(error instanceof Problem)) throw error;
        return `If ${url} is a baseline, services will refuse it and keep their last one. ${error.message}`;
      }
    });
}
