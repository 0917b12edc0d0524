import path from "node:path";
import { pathToFileURL } from "node:url";
import fc from "fast-check";
import { catchRefusal, isRefusal } from "../../src/common/messages/refusal.ts";
import { Importer } from "../../src/core/policy/dependencies.ts";
import { judgeUrl } from "../../src/core/policy/route.ts";
import { openPolicy } from "../../src/policy/open.ts";
import { textOf } from "./properties.mjs";

/** The URL of the folder of `policyOf`, which on Windows has a drive. */
export const PROJECT = pathToFileURL("/project").href;

export const policyOf = (scopes, resources = {}, rest = {}) =>
  openPolicy({
    folder: "/project",
    document: { version: "1.0", aliases: {}, ...rest, policy: { scopes, resources } },
  });
export const PIECES = [
  "ui",
  "beta",
  "ui-evil",
  "/",
  "/",
  "/",
  "\\",
  ".",
  "..",
  "%2e",
  "%2E%2e",
  "%2f",
  "%5c",
  "%252e",
  "%252f",
  "%75i",
  "%62eta",
  ";",
  "?",
  "#",
  "@",
  " ",
  "\t",
  "é",
  "%00",
  "a.mjs",
];
const HOSTS = [
  "cdn.example.com",
  "CDN.example.com:443",
  "cdn.example.com:444",
  "cdn.example.com.evil.test",
  "cdn.example.com@evil.test",
  "me@cdn.example.com",
  "evil.test",
];
export const urls = fc
  .tuple(
    fc.constantFrom("https://", "https://", "https://", "http://"),
    fc.oneof(fc.constant(HOSTS[0]), fc.constantFrom(...HOSTS)),
    fc.constantFrom("/", "/ui/", "/ui/", "/ui"),
    textOf(PIECES),
  )
  .map((parts) => new URL(parts.join("")));

/** The paths that servers of every kind might take a URL's path for. */
export function readingsOf({ pathname }) {
  const decode = (text) =>
    text.replace(/%([\da-f]{2})/gi, (_, hex) => String.fromCharCode(Number.parseInt(hex, 16)));
  const decoded = [pathname, decode(pathname), decode(decode(pathname))];
  return decoded
    .flatMap((text) => [text, text.replaceAll("\\", "/"), text.replace(/;[^/]*/g, "")])
    .map((text) => path.posix.normalize(text));
}

export const isBelow = (folder) => (reading) => reading === folder || reading.startsWith(`${folder}/`);
export const isAllowed = (policy, url) =>
  !isRefusal(catchRefusal(() => judgeUrl(policy, url.href.replace(/#.*/, ""))));

export const CDN = "https://cdn.example.com";

/** What `check` gives, or the code with which it refuses. */
export function outcomeOf(check) {
  const result = catchRefusal(check);
  return isRefusal(result) ? result.code : result;
}

/** Where each import of a module with these `dependencies` leads, or why it does not. */
export function importsUnder(dependencies, rest, url = `${CDN}/lib/a.mjs`) {
  const policy = policyOf({}, { [url]: { dependencies } }, rest);
  const importer = Importer.remote(policy, judgeUrl(policy, url));
  return (specifier) => outcomeOf(() => importer.judge(specifier).target.url.replace(CDN, ""));
}
