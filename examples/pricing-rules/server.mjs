// An express server that prices carts by its customers' own rules. Each rule runs in a sandbox, and changes while the
// server runs. A rule that loops, allocates or throws costs its own customer the discount, and nothing more.
import express from "express";
import { sandbox } from "extmod";

const CUSTOMERS = ["bakery", "bookshop", "nosy", "runaway"];
const CENTS = { bread: 300, book: 1500 };
const STOCK = { bread: 40, book: 2 };

// A rule chooses its error's message. As JSON, that cannot forge another line of the log.
const report = (what, error) => console.log(`${what}: ${error.code} ${JSON.stringify(error.message)}`);

const rules = new Map();
function open(customer) {
  const rule = sandbox(`remote/${customer}/rule.mjs`, {
    // The rule chooses the arguments, so they are checked like those of a request.
    host: { stockOf: (name) => (typeof name === "string" && Object.hasOwn(STOCK, name) ? STOCK[name] : 0) },
    interval: 1000,
    accept: ({ exports }) => exports.includes("price"),
    onError: (error) => report(`Trouble with the rule of ${customer}`, error),
  });
  // It has had no good version yet, so the next cart tries again.
  rule.catch(() => rules.delete(customer));
  rules.set(customer, rule);
  return rule;
}

async function quote(customer, cart) {
  const rule = await (rules.get(customer) ?? open(customer));
  const { total, note } = await rule.call("price", cart);
  if (Number.isInteger(total) && total >= 0 && total <= cart.total && typeof note === "string")
    return { total, note: note.slice(0, 200) };
  throw new Error("It gave no valid price.");
}

const app = express().get("/:customer", async ({ params: { customer }, query }, response) => {
  const names = String(query.cart).split(",");
  if (!CUSTOMERS.includes(customer)) return response.sendStatus(404);
  if (!names.every((name) => Object.hasOwn(CENTS, name))) return response.sendStatus(400);
  const items = names.map((name) => ({ name, cents: CENTS[name] }));
  const total = items.reduce((sum, { cents }) => sum + cents, 0);
  try {
    response.json(await quote(customer, { items, total }));
  } catch (error) {
    report(`The rule of ${customer} failed`, error);
    response.json({ total, note: "List price" });
  }
});
const server = app.listen(Number(process.env.PORT ?? 3000), "127.0.0.1", (error) => {
  if (error) throw error;
  console.log(`Listening on http://127.0.0.1:${server.address().port}`);
});
