import { redactUrl } from "../common/messages/redact.js";
import { splitUrl } from "../common/url/address.js";
import { ASK_ESM_SH, SERVER_BUILD } from "../core/load-target.js";

const REACT_COPY = /\/(?<!\/@[^/]+\/)(?:npm:|\*)?react(?:-dom)?@/;

/** What is admitted into the bundle of the client module `root`, and is likely to fail in a browser. `urls` are its graph. */
export function browserWarning(root: string, urls: string[]): string | undefined {
  const matching = (pattern: RegExp): string | undefined =>
    urls.find((url) => pattern.test(splitUrl(url)[1]));
  const [react, build] = [matching(REACT_COPY), matching(SERVER_BUILD)];
  const flaws = [
    build && `a build for servers (${redactUrl(build)})`,
    react && `a second React, whose hooks fail in the page (${redactUrl(react)})`,
  ].filter(Boolean);
  if (flaws.length === 0) return undefined;
  const elsewhere = react
    ? ' On another CDN, map that import to "react" or "react-dom" under "dependencies".'
    : "";
  return `The client module ${redactUrl(root)} brings ${flaws.join(" and ")}. ${ASK_ESM_SH}${elsewhere}`;
}
