import { Remote } from "extmod/client";
import { remoteComponent } from "extmod/server";
import { useContext } from "react";
import { items, Nonce } from "./data.js";

export async function loader() {
  return { cart: await remoteComponent("widget/cart.js", { export: "Cart" }) };
}

export default function Basket({ loaderData }) {
  return (
    <main className="checkout">
      <Remote
        of={loaderData.cart}
        props={{ items, onPay: async () => "#7" }}
        nonce={useContext(Nonce)}
        fallback="Loading"
      >
        Whole beans.
      </Remote>
    </main>
  );
}
