import { editFile } from "../common/files/edit-file.js";
import { sortKeys } from "../common/json/json.js";
import { rewriteJson } from "../common/json/rewrite.js";
import { Problem } from "../common/messages/problem.js";
import { encodeText } from "../common/text.js";
import {
  type BaselineDocument,
  type PolicyDocument,
  SECTIONS,
  type Section,
} from "../core/policy/document.js";
import { entryIdentity, entryUrl } from "../core/policy/keys.js";
import { BASELINE_FILE } from "./baselines.js";
import { checkPolicyText, type FileKind, type PolicyFile, PROJECT_FILE, readPolicyFile } from "./load.js";
import { openPolicy } from "./open.js";

/** An entry takes its comments with it when it goes. A field of one leaves them there. */
const ENTRY_DEPTH = 3;

function placesOfEntries({ policy }: PolicyDocument): Map<object, string[]> {
  return new Map(
    SECTIONS.flatMap((section) =>
      Object.entries(policy[section]).map(
        ([key, entry]) => [entry, ["policy", section, key]] as [object, string[]],
      ),
    ),
  );
}

/** Pins run to thousands of lines, and a setting below them is not seen. The `written` keys keep their order. */
function withNewKeysAbove(object: object, written: string[], long: string[]): object {
  const entries = Object.entries(object);
  const kept = entries.filter(([key]) => written.includes(key));
  const added = entries.filter(([key]) => !written.includes(key));
  return Object.fromEntries(
    kept.toSpliced(
      kept.findIndex(([key]) => long.includes(key)),
      0,
      ...added,
    ),
  );
}

/**
 * Applies `change` to the policy as it is on disk at that moment. The result is sorted, checked and
 * written atomically.
 */
export function editPolicy(file: string, change: (document: PolicyDocument) => void): void {
  editFile(file, () => editedPolicy(readPolicyFile(file), change));
}

/** The file's new content, or undefined if `change` changes nothing. It changes `document` in place. */
export function editedPolicy(
  { file, document, saved, folder }: Omit<PolicyFile, "bytes">,
  change: (document: PolicyDocument) => void,
): Buffer | undefined {
  joinTwinKeys(document, folder);
  const before = JSON.stringify(document);
  const places = placesOfEntries(document);
  const written = { top: Object.keys(document), policy: Object.keys(document.policy) };
  change(document);
  if (JSON.stringify(document) === before) return undefined;

  document.aliases = sortKeys(document.aliases);
  if (document.signers) document.signers = sortKeys(document.signers);
  for (const section of SECTIONS) document.policy[section] = sortKeys(document.policy[section]);
  const moved = new Map<object, string[]>();
  for (const [entry, keys] of placesOfEntries(document)) {
    const origin = places.get(entry);
    if (origin && String(origin) !== String(keys)) moved.set(entry, origin);
  }
  const policy = withNewKeysAbove(document.policy, written.policy, SECTIONS);
  const ordered = withNewKeysAbove({ ...document, policy }, written.top, ["policy"]);
  const text = rewriteJson(saved.text, ordered, { moved, notesFrom: ENTRY_DEPTH });
  requireValidEdit(text, file, folder, PROJECT_FILE);
  return encodeText({ ...saved, text });
}

/** As `editPolicy`, for a baseline. Nothing is sorted, since only people write its entries. */
export function editBaseline(file: string, change: (document: BaselineDocument) => void): void {
  editFile(file, () => {
    const { document, saved, folder } = readPolicyFile<BaselineDocument>(file, BASELINE_FILE);
    change(document);
    const text = rewriteJson(saved.text, document, { notesFrom: ENTRY_DEPTH });
    requireValidEdit(text, file, folder, BASELINE_FILE);
    return text === saved.text ? undefined : encodeText({ ...saved, text });
  });
}

function requireValidEdit(text: string, file: string, folder: string, kind: FileKind): void {
  const messages = checkPolicyText(text, file, folder, kind).diagnostics.map(({ message }) => message);
  if (messages.length > 0)
    throw new Problem(
      [`The ${kind.role} is unchanged, because the edit would make it invalid.`, ...messages].join("\n"),
    );
}

/** Finds the key under which a section holds a URL, however either is spelled. */
export function keyFinder(
  document: PolicyDocument,
  section: Section,
  baseUrl: string,
): (url: string) => string | undefined {
  const identify = (text: string): string | undefined => {
    const url = entryUrl(text, baseUrl);
    return url && entryIdentity(url, section);
  };
  const keys = new Map(Object.keys(document.policy[section]).map((key) => [identify(key), key]));
  return (url) => keys.get(identify(url));
}

/** Leaves one key for each URL, so that a change to its entry is the whole change. A contradiction is for the user to settle. */
export function joinTwinKeys(document: PolicyDocument, folder: string): void {
  for (const { key, section, entry, twin, conflict } of openPolicy({ document, folder }).twins) {
    if (conflict) continue;
    document.policy[section][key] = entry;
    delete document.policy[section][twin as string];
  }
}
