import * as z from "zod";
import { each, thrown } from "./tools.js";

const Account = z.object({
  id: z.coerce.number().int().positive(),
  role: z.enum(["user", "admin"]).default("user"),
  tags: z.array(z.string().trim().min(2)).max(2).optional(),
  home: z.strictObject({ city: z.string() }).nullish(),
});
const BAD = { id: -1.5, role: "root", tags: ["a", "bb", 3], home: { city: 1, street: "" } };
const FORMATS = {
  url: "https://example.com/a?b",
  email: "a@example.com",
  uuid: "2ed6657d-e927-568b-95e1-2665a8aea6a2",
  ipv4: "192.0.2.1",
  ipv6: "2001:db8::1",
  cidrv6: "2001:db8::/32",
  emoji: "🙂",
  hostname: "example.com",
};

function check(schema, value) {
  const { data, error } = schema.safeParse(value);
  return error ? { issues: error.issues } : { data };
}

/** An object's parser is compiled with `new Function`. */
export const objects = () => ({
  good: check(Account, { id: "7", tags: [" ab "], extra: 1 }),
  bad: check(Account, BAD),
  derived: check(Account.pick({ id: true }).extend({ toString: z.string() }).partial(), { toString: "own" }),
});

export const formats = () =>
  each(Object.keys(FORMATS), (name) =>
    [FORMATS[name], "no such"].map((text) => z[name]().safeParse(text).success),
  );

export function composites() {
  const Tree = z.lazy(() => z.object({ value: z.number(), children: z.array(Tree) }));
  const Shape = z.discriminatedUnion("kind", [
    z.object({ kind: z.literal("dot") }),
    z.object({ kind: z.literal("ring"), radius: z.number() }),
  ]);
  return [
    check(Tree, { value: 1, children: [{ value: "2", children: [] }] }),
    ...[{ kind: "ring", radius: 2 }, { kind: "box" }].map((value) => check(Shape, value)),
    check(z.tuple([z.bigint(), z.date(), z.iso.datetime()]), [1n, new Date(0), "2024-02-29T00:00:00Z"]),
    check(z.map(z.string(), z.set(z.int())), new Map([["a", new Set([1, 2])]])),
    check(z.record(z.string(), z.boolean().catch(false)), { a: true, b: 1 }),
    check(z.templateLiteral(["<!--", z.number(), "-->"]), "<!--12-->"),
  ];
}

export async function effects() {
  const Length = z
    .string()
    .refine(async (text) => text !== "taken", "is taken")
    .transform((text) => text.length);
  const Count = z.codec(z.string(), z.number(), { decode: Number, encode: String });
  return [
    await Length.parseAsync("free"),
    (await Length.safeParseAsync("taken")).error.issues,
    Count.decode("4"),
    Count.encode(5),
  ];
}

export const jsonSchema = () => z.toJSONSchema(Account.describe("An account"));

export function errors() {
  const { error } = Account.safeParse(BAD);
  const german = Account.safeParse(BAD, { error: z.locales.de().localeError }).error;
  return [
    thrown(() => Account.parse(BAD)),
    error instanceof z.ZodError,
    z.treeifyError(error),
    z.prettifyError(german),
  ];
}
