import { expect, test } from "vitest";
import { foldsOf } from "../../../../src/audit/page/folds.ts";
import { modulesOf } from "../../../../src/audit/page/modules.ts";

const APP = "file:///app.mjs";
const at = (name) => (name.includes(":") ? name : `https://h/${name}`);
const row = (name, parent, trust, rest) => ({
  url: at(name),
  parent: at(parent),
  trust,
  links: [],
  last: "1",
  ...rest,
});
const many = (amount, parent, trust) =>
  Array.from({ length: amount }, (_, index) =>
    row(`${parent}-${trust}${index}`.replace(APP, "app"), parent, trust),
  );
const foldsIn = (rows) =>
  foldsOf(modulesOf(rows)).map(({ via, trust, members }) => [via.url, trust, members.length]);
const denial = (trust, last) =>
  row("tracker", "widget", trust, {
    last,
    links: [
      [APP, at("widget")],
      [at("widget"), at("tracker")],
    ],
  });
const verdictsIn = (rows) => modulesOf(rows).map(({ trust }) => trust);

test("each module has its latest verdict", () => {
  const widget = row("widget", APP, "live", { last: "2" });
  expect(verdictsIn([widget, denial("denied", "3")])).toEqual(["local", "held", "denied"]);
  expect(verdictsIn([widget, denial("fixed", "1")])).toEqual(["local", "live", "fixed"]);
  expect(verdictsIn([{ ...widget, trust: "pinned", last: "3" }, widget])).toEqual(["local", "pinned"]);
  expect(verdictsIn([denial("denied", "1"), row("tracker", APP, "live", { last: "2" })])).toContain("denied");
});

test("a package is folded below its entry, with its redirects and cycles, and a few modules are not", () => {
  const rows = [row("entry", APP, "pinned"), ...many(8, "entry", "pinned")];
  expect(foldsIn(rows)).toEqual([]);
  rows.push(
    row("range", "entry", "redirect"),
    row("exact", "range", "pinned", { links: [[at("exact"), at("entry")]] }),
  );
  rows.push(row("alias", "exact", "redirect", { links: [[at("alias"), at("entry")]] }));
  expect(foldsIn(rows)).toEqual([[at("entry"), "pinned", 11]]);
});

test.for(["denied", "fixed", "live", "host"])(
  "the way to a module that is %s stays open, and the rest folds",
  (trust) => {
    const rows = [
      row("entry", APP, "pinned"),
      ...many(30, "entry", "pinned"),
      row("odd", "entry-pinned3", trust),
    ];
    expect(foldsIn(rows)).toEqual([[at("entry"), "pinned", 29]]);
  },
);

test("many direct imports fold by trust, and denials never do", () => {
  const rows = ["live", "pinned", "denied"].flatMap((trust) => many(20, APP, trust));
  expect(foldsIn(rows)).toEqual([
    [APP, "live", 20],
    [APP, "pinned", 20],
  ]);
});
