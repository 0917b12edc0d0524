import { count, printable, printableJson } from "../../common/messages/printable.js";
import { redactText } from "../../common/messages/redact.js";
import { shortPath } from "../../common/relative-paths.js";
import { decodeText } from "../../common/text.js";
import type { LayerSource } from "../../core/policy/layer.js";
import { PolicyText, type Position } from "../../policy/diagnose.js";
import { annotationOf } from "../validate/formats.js";
import type { Change } from "./change.js";

/** A change with its whole sentence, and its place in the new policy. */
interface Located extends Position {
  widens: boolean;
  message: string;
  file: string;
}

/** One sentence, and the other subjects of which it is true. */
type Group = Located & { others: string[] };

const MOST_OTHERS_SHOWN = 10;

function locate(changes: Change[]): (Located & Change)[] {
  const texts = new Map<LayerSource, PolicyText>();
  return changes.map((change) => {
    const { layer, path, subject, text } = change;
    const file = shortPath(layer.file ?? layer.folder);
    const parsed = texts.get(layer) ?? new PolicyText(decodeText(layer.bytes ?? new Uint8Array(), file).text);
    texts.set(layer, parsed);
    return {
      ...change,
      message: redactText(subject ? `${subject} ${text}.` : text),
      file,
      ...parsed.locate(path),
    };
  });
}

/** Hundreds of new pins are one sentence. Each origin gets its own, so that none can hide among the others. */
function groupsOf(changes: Change[]): Group[] {
  const groups = new Map<string, Group>();
  for (const change of locate(changes)) {
    const { file, text, subject = "" } = change;
    const key = [file, text, /https?:\/\/[^/]*/.exec(subject)?.[0]].join("\n");
    const group = groups.get(key);
    if (group) group.others.push(redactText(subject).replace(/^(?:Any|The)/, (word) => word.toLowerCase()));
    else groups.set(key, { ...change, others: [] });
  }
  return [...groups.values()];
}

function othersOf({ others }: Group): string[] {
  const unshown = others.length - MOST_OTHERS_SHOWN;
  return [
    ...others.slice(0, MOST_OTHERS_SHOWN),
    ...(unshown > 0 ? [`${unshown} more, which --format json lists`] : []),
  ];
}

function summaryOf(changes: Change[]): string {
  const widenings = changes.filter(({ widens }) => widens).length;
  if (widenings > 0) return `The new policy allows more than the old one: ${count(widenings, "widening")}.`;
  return changes.length > 0
    ? "The new policy allows nothing that the old one denied."
    : "The two policies are the same.";
}

function sectionsOf(changes: Change[]): [title: string, groups: Group[]][] {
  const groups = groupsOf(changes);
  const sections: [string, Group[]][] = [
    ["Newly allowed", groups.filter(({ widens }) => widens)],
    ["Other changes", groups.filter(({ widens }) => !widens)],
  ];
  return sections.filter(([, some]) => some.length > 0);
}

function toText(changes: Change[]): string {
  const linesOf = (group: Group): string[] => [
    `  ${group.file}:${group.line}: ${group.message}`,
    ...(group.others.length > 0
      ? ["    The same goes for:", ...othersOf(group).map((other) => `      ${other}`)]
      : []),
  ];
  const lines = sectionsOf(changes).flatMap(([title, groups]) => [
    `${title}:`,
    ...groups.flatMap(linesOf),
    "",
  ]);
  return [...lines, summaryOf(changes)].map(printable).join("\n");
}

/** Whoever opens a pull request chooses its URLs and names. In a code span they make no link, image or mention. */
function markdownOf(text: string): string {
  return printable(text)
    .split(/("[^"]*"|\S*[/@:#]\S*[^\s.,:])/)
    .map((part, index) =>
      index % 2 === 1
        ? `\`${part.replaceAll("`", "\\u0060")}\``
        : part.replace(/[\\`*_~[\]<>&|!$@#]/g, "\\$&"),
    )
    .join("");
}

function toMarkdown(changes: Change[]): string {
  const linesOf = (group: Group): string[] => [
    `- ${markdownOf(`${group.message} (${group.file}:${group.line})`)}${group.others.length > 0 ? " The same goes for:" : ""}`,
    ...othersOf(group).map((other) => `  - ${markdownOf(other)}`),
  ];
  const lines = sectionsOf(changes).flatMap(([title, groups]) => [
    "",
    `### ${title}`,
    "",
    ...groups.flatMap(linesOf),
  ]);
  return [`**${summaryOf(changes)}**`, ...lines].join("\n");
}

function toGitHub(changes: Change[], fails: boolean): string {
  const annotations = groupsOf(changes.filter(({ widens }) => widens)).map((group) => {
    const others = group.others.length > 0 ? ` The same goes for ${othersOf(group).join(", ")}.` : "";
    return annotationOf({
      ...group,
      level: fails ? "error" : "warning",
      id: "widening",
      message: group.message + others,
    });
  });
  return [...annotations, summaryOf(changes)].join("\n");
}

function toJson(changes: Change[]): string {
  const located = locate(changes);
  const listOf = (widening: boolean): object[] =>
    located
      .filter(({ widens }) => widens === widening)
      .map(({ message, file, line, column }) => ({ message, file, line, column }));
  return printableJson(
    { widens: changes.some(({ widens }) => widens), widenings: listOf(true), otherChanges: listOf(false) },
    2,
  );
}

export const DIFF_FORMATS = {
  text: toText,
  json: toJson,
  markdown: toMarkdown,
  github: toGitHub,
} satisfies Record<string, (changes: Change[], fails: boolean) => string>;
