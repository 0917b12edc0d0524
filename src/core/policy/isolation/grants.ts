import { hrefOf, withoutQuery } from "../../../common/url/address.js";
import { climbsOut, lookupKey } from "../../../common/url/matching.js";
import type { CompartmentField, Grants, PolicyEntry } from "../document.js";
import { COMES_WITH } from "./powers.js";

export const GRANT_KINDS = ["globals", "env", "fetch"] as const;
export type GrantKind = (typeof GRANT_KINDS)[number];

/** An entry with both fields grants only what both do. */
export function grantsOf({ isolate, sandbox }: Pick<PolicyEntry, CompartmentField>): Required<Grants> {
  return isolate && sandbox
    ? commonGrants(grantsIn(isolate), grantsIn(sandbox))
    : grantsIn(isolate || sandbox);
}

function grantsIn(field: PolicyEntry[CompartmentField]): Required<Grants> {
  const { globals = [], env = [], fetch = [] } = typeof field === "object" ? field : {};
  return { globals, env, fetch };
}

/** The field that holds an entry's grants. */
export function grantingFieldOf({ sandbox }: Pick<PolicyEntry, CompartmentField>): CompartmentField {
  return sandbox ? "sandbox" : "isolate";
}

const asFolder = (url: string): string =>
  withoutQuery(lookupKey(hrefOf(url.trim()) ?? "")).replace(/\/?$/, "/");

/** As for a scope: the origin is the same, and the path is at or below the grant's, however a server reads it. */
function covers(grant: string, url: string): boolean {
  const [folder, wanted] = [asFolder(grant), asFolder(url)];
  return wanted.startsWith(folder) && !climbsOut(wanted.slice(folder.length));
}

export function isGranted(grants: Required<Grants>, kind: GrantKind, name: string): boolean {
  if (kind === "fetch") return grants.fetch.some((grant) => covers(grant, name));
  return (kind === "env" ? grants.env : globalsOf(grants)).includes(name);
}

export function globalsOf({ globals }: Required<Grants>): string[] {
  return [...new Set(globals.flatMap((name) => [name, ...(COMES_WITH.get(name) ?? [])]))];
}

/** What `grants` has that `other` does not. */
export function grantsBeyond(grants: Required<Grants>, other: Required<Grants>): Required<Grants> {
  return byKind((kind) => grants[kind].filter((name) => !isGranted(other, kind, name)));
}

export function isWithin(grants: Required<Grants>, other: Required<Grants>): boolean {
  return GRANT_KINDS.every((kind) => grants[kind].every((name) => isGranted(other, kind, name)));
}

export function commonGrants(a: Required<Grants>, b: Required<Grants>): Required<Grants> {
  return byKind((kind) =>
    [...new Set([...a[kind], ...b[kind]])].filter(
      (name) => isGranted(a, kind, name) && isGranted(b, kind, name),
    ),
  );
}

function byKind(namesOf: (kind: GrantKind) => string[]): Required<Grants> {
  return { globals: namesOf("globals"), env: namesOf("env"), fetch: namesOf("fetch") };
}
