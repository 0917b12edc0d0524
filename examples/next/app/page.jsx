import { Remote } from "extmod/client";
import { remoteComponent } from "extmod/server";
import { headers } from "next/headers";
import { pay } from "./actions";
import { ITEMS } from "./items";

/** A server component of the host's, which the widget gets as its child. */
async function Delivery() {
  const day = new Date(Date.now() + 2 * 86_400_000).toLocaleDateString("en-GB", { weekday: "long" });
  return <>Free delivery. Your plants arrive on {day}.</>;
}

export default async function Basket() {
  const nonce = (await headers()).get("x-nonce");
  const cart = await remoteComponent("widget/cart.js", { export: "Cart" });
  return (
    <main>
      <article>
        <h1>Nearly ready to grow</h1>
        <p>
          We pack each plant by hand on the morning that it leaves the nursery, in a box that you can compost.
        </p>
        <dl>
          <dt>A 30-day promise</dt>
          <dd>If a plant does not settle in, we send another.</dd>
          <dt>Peat-free soil</dt>
          <dd>Grown in coir and bark, and watered with rain.</dd>
          <dt>A care card in each box</dt>
          <dd>Light, water and feed, for every season.</dd>
        </dl>
      </article>
      <Remote
        of={cart}
        props={{ items: ITEMS, onPay: pay }}
        nonce={nonce}
        fallback={<p className="slot">Loading your basket…</p>}
        errorFallback={<p className="slot">Checkout is not available just now. Please try again soon.</p>}
      >
        <Delivery />
      </Remote>
    </main>
  );
}
