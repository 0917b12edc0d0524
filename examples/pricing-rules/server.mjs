// An express server that prices carts by its customers' own rules, each isolated, which change while it runs.
// Isolation limits what a rule can reach. A rule can still hang the process, or use up its memory.
import { setTimeout } from "node:timers/promises";
import express from "express";
import { live } from "extmod";

const CUSTOMERS = ["bakery", "bookshop", "nosy"];
const CENTS = { bread: 300, book: 1500 };

function report(what, thrown) {
  try {
    // On one line, so that a rule cannot forge another.
    console.log(`${what}: ${String(thrown).replace(/\p{Cc}+/gu, " ")}`);
  } catch {
    // A rule can throw anything, even a value that throws when it is read.
    console.log(what);
  }
}
// By Node's default, a promise that a rule rejects and leaves behind would end the process.
process.on("unhandledRejection", (thrown) => report("Unhandled rejection", thrown));

const rules = new Map();
function follow(customer) {
  const rule = live(`remote/${customer}/rule.mjs`, {
    interval: 1000,
    accept: ({ price }) => typeof price === "function",
    onError: (error) => report(`New rule of ${customer} refused`, error),
  });
  // It has had no good version yet, so the next cart tries again.
  rule.catch(() => rules.delete(customer));
  rules.set(customer, rule);
  return rule;
}

async function quote(customer, cart) {
  const { price } = (await (rules.get(customer) ?? follow(customer))).current;
  // A rule can use and change all that it is handed, so it gets a copy of plain data.
  const answer = price(structuredClone(cart));
  // Each field is read once, and only what has been checked goes on.
  const { total, note } = await Promise.race([answer, setTimeout(1000, {})]);
  if (Number.isInteger(total) && total >= 0 && total <= cart.total && typeof note === "string")
    return { total, note: note.slice(0, 200) };
  throw new Error("It gave no valid price within a second.");
}

const app = express().get("/:customer", async ({ params: { customer }, query }, response) => {
  const names = String(query.cart).split(",");
  if (!CUSTOMERS.includes(customer)) return response.sendStatus(404);
  if (!names.every((name) => Object.hasOwn(CENTS, name))) return response.sendStatus(400);
  const items = names.map((name) => ({ name, cents: CENTS[name] }));
  const total = items.reduce((sum, { cents }) => sum + cents, 0);
  try {
    response.json(await quote(customer, { items, total }));
  } catch (thrown) {
    report(`Rule of ${customer} failed`, thrown);
    response.json({ total, note: "List price" });
  }
});
const server = app.listen(Number(process.env.PORT ?? 3000), "127.0.0.1", (error) => {
  if (error) throw error;
  console.log(`Listening on http://127.0.0.1:${server.address().port}`);
});
