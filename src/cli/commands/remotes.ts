import { count } from "../../common/messages/printable.js";
import { Problem, usageProblem } from "../../common/messages/problem.js";
import { redactUrl } from "../../common/messages/redact.js";
import { didYouMean } from "../../common/messages/suggest.js";
import { looksRemote, splitUrl } from "../../common/url/address.js";
import { formatByExtension } from "../../core/format.js";
import {
  FROM_RELEASE,
  isPin,
  type PolicyDocument,
  type PolicyEntry,
  SECTIONS,
  type Section,
} from "../../core/policy/document.js";
import { entryIdentity } from "../../core/policy/keys.js";
import { keyFinder } from "../../policy/edit.js";
import { ownCompartmentOf } from "../../review/isolation/layout.js";
import { confinedScope, gapsBelow, moveIsolation } from "../../review/isolation/scopes.js";
import { remotePins } from "../../review/pin/entries.js";
import { danglingAliases, dropPins } from "../../review/pin/unpin.js";
import { type Context, parseCount, parseRemoteUrl } from "../context.js";
import type { CommandSpec } from "../define.js";
import { logWarnings, print } from "../output.js";
import { chosenField } from "./isolation-review.js";

interface AddFlags {
  alias?: string;
  force?: boolean;
}

interface ScopeFlags extends AddFlags {
  requirePin?: boolean;
  signer?: string[];
  threshold?: string;
  bundle?: string;
  releases?: boolean;
  pinByRelease?: boolean;
  minSequence?: string;
  isolate?: boolean;
  sandbox?: boolean;
  ssr?: boolean;
  package?: string;
}

interface Place {
  section: Section;
  key: string;
}

const ADD_FLAGS: [string, string][] = [
  ["-a, --alias <name>", "a short name for it on the command line"],
  ["-f, --force", "replace an entry or an alias that is there already"],
];

/** A URL that ends in a module's extension is a resource, and any other a scope. */
function placeFor(text: string, section?: Section): Place {
  const url = parseRemoteUrl(text);
  const chosen = section ?? (formatByExtension(splitUrl(url)[1]) ? "resources" : "scopes");
  if (chosen === "scopes" && /\?./.test(url))
    throw usageProblem(`A scope has no query. Drop it, or pin that one URL with "extmod policy pin".`);
  if (splitUrl(url)[1].endsWith("*"))
    throw usageProblem('There are no wildcards. A scope covers all that lies below it, so drop the "*".');
  return { section: chosen, key: url };
}

const nameOf = ({ section, key }: Place): string => `the ${section.slice(0, -1)} ${redactUrl(key)}`;

function addEntry(
  context: Context,
  place: Place,
  entry: (existing: PolicyEntry | undefined) => PolicyEntry,
  { alias, force }: AddFlags,
): void {
  let verb = "Added";
  if (alias !== undefined && !/^[^\s:]+$/.test(alias))
    throw usageProblem('An alias is one word with no ":" in it.');
  context.edit((document) => {
    const existing = keyFinder(document, place.section, context.policy.baseUrl)(place.key);
    if (existing !== undefined && !force)
      throw new Problem(`The policy has ${nameOf(place)} already, and is unchanged. Pass -f to replace it.`);
    if (alias !== undefined && Object.hasOwn(document.aliases, alias) && !force) {
      throw new Problem(
        `The alias "${alias}" names ${document.aliases[alias]} already, and the policy is unchanged. Pass -f to move it.`,
      );
    }
    document.policy[place.section][existing ?? place.key] = entry(
      document.policy[place.section][existing ?? place.key],
    );
    if (existing !== undefined) verb = "Replaced";
    if (alias !== undefined) document.aliases = { ...document.aliases, [alias]: existing ?? place.key };
  });
  print(`${verb} ${nameOf(place)}`);
  const denier = context.policy
    .ruleFor(place.key)
    ?.matches.find(({ entry: { deny }, key }) => deny && (verb === "Added" || key !== place.key));
  if (denier) context.log.warn(`Nothing loads there, because "${denier.key}" denies it.`);
}

function findEntry(context: Context, document: PolicyDocument, word: string): Place {
  const url = Object.hasOwn(document.aliases, word) ? (document.aliases[word] as string) : word;
  const places = SECTIONS.flatMap((section) => {
    const key = keyFinder(document, section, context.policy.baseUrl)(url);
    return key === undefined ? [] : [{ section, key }];
  });
  const place = formatByExtension(url) ? places.at(-1) : places[0];
  if (place) return place;
  const known = [
    ...Object.keys(document.aliases),
    ...SECTIONS.flatMap((section) => Object.keys(document.policy[section])),
  ];
  throw new Problem(
    `The policy has no entry or alias "${redactUrl(word)}".${didYouMean(word, known.map(redactUrl))} "extmod ls" lists them.`,
  );
}

/** The aliases that a change leaves with no entry. */
function aliasesLostBy(context: Context, document: PolicyDocument, change: () => void): string[] {
  const before = danglingAliases(document, context.policy.baseUrl);
  change();
  return danglingAliases(document, context.policy.baseUrl).filter((alias) => !before.includes(alias));
}

/** The pins that only this scope covers. Left behind, they would load without the signers that it demanded. */
function orphansOf({ policy }: Context, place: Place): string[] {
  return remotePins(policy).filter((url) => {
    const scopes = policy.ruleFor(url)?.matches.filter(({ section }) => section === "scopes") ?? [];
    return place.section === "scopes" && scopes.length === 1 && scopes[0]?.key === place.key;
  });
}

const andPins = ({ length }: string[]): string =>
  length > 0 ? `, and dropped ${count(length, "pin")} below it` : "";

export const addRemote: CommandSpec<AddFlags> = {
  usage: "add-remote <url>",
  summary: "Allow one module, or everything below a URL, with any content and any dependencies.",
  flags: ADD_FLAGS,
  examples: ["config add-remote https://cdn.example.com/ui/ -a ui"],
  action(context, [url = ""], flags) {
    addEntry(context, placeFor(url), () => ({ integrity: true, dependencies: true }), flags);
    return true;
  },
};

export const addScope: CommandSpec<ScopeFlags> = {
  usage: "add-scope <url>",
  summary:
    "Allow everything below a URL. --require-pin, --signer, --isolate and --sandbox add to what is demanded there already.",
  flags: [
    ["--require-pin", "each module needs a pin of its own"],
    ["--signer <name...>", "this signer must have signed each module; repeat it to trust several"],
    ["--threshold <count>", "how many of those signers must have signed (default: 1)"],
    ["--releases", "load only what the site's signed release lists; see publish"],
    ["--pin-by-release", 'write "integrity": "release", so that strict mode takes each signed release'],
    ["--min-sequence <number>", "refuse any release below this one"],
    ["--isolate", "run each module isolated, with no grants but those that hold there already"],
    ["--sandbox", "let only sandbox() load each module, with no grants but those that hold there already"],
    ["--ssr", "let its client modules run on the server too, with the app's rights"],
    ["--package <name>", "the npm package that is served here, or * for NAME@VERSION folders; see outdated"],
    ["--bundle <file|url>", "where the signatures are (default: beside each module)"],
    ...ADD_FLAGS,
  ],
  examples: [
    "policy add-scope https://cdn.example.com/ui/ --require-pin",
    "policy add-scope https://cdn.example.com/flags/ --signer release --releases",
    "policy add-scope https://cdn.example.com/rules/ --isolate",
    "policy add-scope https://cdn.example.com/plugins/ --sandbox",
    "policy add-scope https://cdn.example.com/widgets/ --require-pin --ssr",
    "policy add-scope https://esm.sh/ --signer me --bundle pins.sigstore.json",
  ],
  action(
    context,
    [url = ""],
    {
      requirePin,
      signer,
      threshold,
      bundle,
      releases,
      pinByRelease,
      minSequence,
      isolate,
      sandbox,
      ssr,
      package: name,
      ...flags
    },
  ) {
    for (const [flag, value] of Object.entries({ bundle, threshold, releases }))
      if (value !== undefined && !signer)
        throw usageProblem(`--${flag} has no effect without --signer. Name who must have signed it.`);
    if (minSequence !== undefined && !releases) throw usageProblem("--min-sequence goes with --releases.");
    if (pinByRelease && (!releases || requirePin))
      throw usageProblem("--pin-by-release goes with --releases, and not with --require-pin.");
    if (bundle !== undefined && releases)
      throw usageProblem(
        "--bundle does not go with --releases, because the release manifest holds the signatures. Drop --bundle.",
      );
    if (Number(threshold) > new Set(signer).size)
      throw usageProblem(`--threshold ${threshold} needs as many signers. Repeat --signer.`);
    const location =
      bundle === undefined
        ? undefined
        : looksRemote(bundle)
          ? parseRemoteUrl(bundle)
          : context.policyPath(bundle);
    const place = placeFor(url, "scopes");
    const field = chosenField({ isolate, sandbox });
    const demands = {
      ...(requirePin && { integrity: false }),
      ...(signer && { signers: signer, bundle: location }),
      ...(threshold !== undefined && { threshold: parseCount(threshold, "--threshold") }),
      ...(releases && { releases }),
      ...(ssr && { ssr }),
      ...(name !== undefined && { package: name }),
      ...(pinByRelease && { integrity: FROM_RELEASE }),
      ...(minSequence !== undefined && { minSequence: parseCount(minSequence, "--min-sequence") }),
    };
    const entry = (existing: PolicyEntry | undefined): PolicyEntry => {
      const tightens = requirePin || signer || field;
      const isOnlyAmended = name !== undefined || (ssr && context.policy.ruleFor(place.key));
      if (!tightens && !isOnlyAmended) return { integrity: true, dependencies: true, ...demands };
      // To name a package allows nothing, and --ssr drops no demand that holds there.
      if (!tightens)
        return {
          ...(existing ?? (context.policy.ruleFor(place.key) ? {} : { integrity: false })),
          ...demands,
        };
      // Flags that tighten must loosen nothing else, here or in what this scope inherits.
      const { integrity = true, dependencies = true } = context.policy.ruleFor(place.key) ?? {};
      const tightened = {
        ...(existing ?? {
          integrity: integrity === true,
          // A plugin could otherwise import, and so read, the code of every other customer.
          dependencies: dependencies === true ? !sandbox || { [place.key]: true } : undefined,
        }),
        ...demands,
      };
      return field ? confinedScope(context.policy, place.key, tightened, field) : tightened;
    };
    addEntry(context, place, entry, flags);
    if (isolate && ownCompartmentOf(context.policy, place.key)?.sandbox)
      context.log.warn(
        'Its modules stay in their sandbox, which isolates them already, so it gets no "isolate".',
      );
    if (field) logWarnings(context.log, gapsBelow(context.policy, place.key, field));
    return true;
  },
};

export const updateRemote: CommandSpec<unknown> = {
  usage: "update-remote <url|alias> <new-url>",
  summary:
    "Move an entry to another URL. Its rules and aliases move with it, and the pins that only it covered are dropped.",
  examples: ["config update-remote ui https://cdn.example.com/ui/v2/"],
  action(context, [word = "", url = ""]) {
    const to = placeFor(url);
    let from = to;
    let orphans: string[] = [];
    context.edit((document) => {
      from = findEntry(context, document, word);
      const entry = document.policy[from.section][from.key] as PolicyEntry;
      const taken = keyFinder(document, to.section, context.policy.baseUrl)(to.key);
      if (taken !== undefined && (taken !== from.key || to.section !== from.section)) {
        throw new Problem(`The policy has ${nameOf(to)} already, and is unchanged. Delete one of the two.`);
      }
      // A scope cannot hold a pin.
      if (isPin(entry)) to.section = "resources";
      const moved = aliasesLostBy(context, document, () => delete document.policy[from.section][from.key]);
      document.policy[to.section][to.key] = entry;
      for (const alias of moved) document.aliases[alias] = to.key;
      logWarnings(context.log, moveIsolation(context.policy, document, from, to));
      const kept = to.section === "scopes" ? `${entryIdentity(to.key, "scopes")}/` : to.key;
      orphans = orphansOf(context, from).filter((pin) => !pin.startsWith(kept));
      dropPins(document, context.policy, orphans, true);
      if (isPin(entry))
        context.log.warn(
          "The pin has moved with it. If the content differs there, run: extmod policy update",
        );
    });
    print(`Moved ${nameOf(from)} to ${redactUrl(to.key)}${andPins(orphans)}`);
    return true;
  },
};

export const deleteRemote: CommandSpec<unknown> = {
  usage: "delete-remote <url|alias>",
  summary: "Remove an entry and its aliases. A scope takes with it the pins that no other scope covers.",
  examples: ["config delete-remote ui"],
  action(context, [word = ""]) {
    const lines: string[] = [];
    context.edit((document) => {
      const place = findEntry(context, document, word);
      const orphans = orphansOf(context, place);
      const lost = aliasesLostBy(context, document, () => {
        delete document.policy[place.section][place.key];
        dropPins(document, context.policy, orphans, true);
      });
      for (const alias of lost) delete document.aliases[alias];
      lines.push(`Removed ${nameOf(place)}${andPins(orphans)}`);
    });
    print(...lines);
    return true;
  },
};
