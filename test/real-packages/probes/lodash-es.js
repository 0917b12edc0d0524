import * as named from "lodash-es";
import { each, thrown } from "./tools.js";

const _ = named.default;
const ROWS = [
  { name: "bolt", kind: "metal", price: 3 },
  { name: "plank", kind: "wood", price: 12 },
  { name: "nut", kind: "metal", price: 1 },
];
const VALUES = [
  [],
  {},
  "",
  1.5,
  null,
  /a/,
  new Date(0),
  new Map(),
  new Set(),
  new WeakMap(),
  new Error("e"),
  new Uint8Array(1),
  new ArrayBuffer(1),
  Symbol("s"),
  () => 1,
];

export const names = () => [Object.keys(named), Object.keys(_.prototype)];

export const arrays = () => ({
  chunk: _.chunk([1, 2, 3, 4, 5], 2),
  flat: _.flattenDeep([1, [2, [3, [4]]]]),
  sets: ["difference", "intersection", "union", "xor", "zip"].map(
    (name) => _[name](_.range(250), _.range(5, 255)).length,
  ),
  sorted: [_.orderBy(ROWS, ["kind", "price"], ["desc", "asc"]), _.sortedIndex([1, 5, 9], 6)],
  grouped: ["groupBy", "keyBy", "countBy", "uniqBy"].map((name) => _[name](ROWS, "kind")),
  numbers: [_.sumBy(ROWS, "price"), _.meanBy(ROWS, "price"), _.round(4.006, 2), _.clamp(9, 0, 5)],
});

export function objects() {
  const original = {
    rows: ROWS,
    at: new Date(5),
    map: new Map([[1, { a: 1 }]]),
    bytes: Uint8Array.of(1, 2),
    pattern: /a/g,
  };
  const copy = _.cloneDeep(original);
  return [
    [copy, _.isEqual(copy, original), copy.at === original.at],
    _.merge({ a: [{ b: 1 }] }, { a: [{ c: 2 }] }),
    _.defaultsDeep({ a: { b: 1 } }, { a: { b: 2, c: 3 } }),
    _.set({}, "a[1].b", 2),
    _.omit(ROWS[0], "kind"),
    // These names are on the frozen `Object.prototype`.
    _.groupBy(["constructor", "toString", "valueOf", "hasOwnProperty"]),
    _.invert({ a: "toString", b: "constructor" }),
  ];
}

export const strings = () =>
  each(
    [
      "camelCase",
      "kebabCase",
      "snakeCase",
      "startCase",
      "deburr",
      "words",
      "escape",
      "escapeRegExp",
      "truncate",
      "toArray",
    ],
    (name) => _[name]("Déjà vu: XMLHttp <!-- 2nd --> import(🙂) again"),
  );

export const kinds = () =>
  each(
    [
      "isPlainObject",
      "isEmpty",
      "isDate",
      "isRegExp",
      "isMap",
      "isSet",
      "isWeakMap",
      "isError",
      "isTypedArray",
      "isArrayBuffer",
      "isSymbol",
      "isFunction",
      "isFinite",
      "isBuffer",
    ],
    (name) => VALUES.map((value) => _[name](value)),
  );

export const templates = () => ({
  escaped: _.template("<%- it.tag %> has <% _.each(it.list, (n) => { %><%= n %>;<% }) %>", {
    variable: "it",
  })({ tag: "<b>", list: [1, 2] }),
  imports: _.template("<%= twice(it) %>", { variable: "it", imports: { twice: (n) => n * 2 } })(21),
});

export const chains = () => [
  _(_.range(1000))
    .map((n) => n * 3)
    .filter((n) => n % 2)
    .take(4)
    .value(),
  _.chain(ROWS).sortBy("price").map("name").head().upperFirst().value(),
];

export function functions() {
  let calls = 0;
  const square = _.memoize((n) => ++calls && n * n);
  const join = (a, b, c) => [a, b, c].join("-");
  return [
    [2, 2, 3].map(square),
    calls,
    _.curry(join)(1)(2, 3),
    _.partialRight(join, 9)(1, 2),
    _.flow(_.add, square)(2, 3),
  ];
}

export const clockAndChance = () => [
  _.now() > Date.UTC(2020),
  _.sortBy(_.shuffle(_.range(9))),
  _.inRange(_.random(1, 6), 1, 7),
];
export const errors = () => [thrown(() => _.memoize(1)), thrown(() => _.template("", { variable: "a)" }))];
