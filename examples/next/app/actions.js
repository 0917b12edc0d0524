"use server";
import { ITEMS } from "./items";

let lastOrder = 1040;

/** A real shop would take the payment here. The price comes from the server's own list, and never from the browser. */
export async function pay(quantities) {
  const total = ITEMS.reduce((sum, { id, price }) => sum + price * quantities[id], 0);
  console.log(`Order ${++lastOrder} is paid: ${total} pence`);
  return `#${lastOrder}`;
}
