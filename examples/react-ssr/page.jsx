// The server and the browser both render this, from the same data.
import { Remote, shareModules } from "extmod/client";
import { useRef } from "react";
import * as theme from "./theme.js";

shareModules({ "@acme/theme": theme });

const SHOP = { locale: "en-IE", currency: "EUR", look: "dark" };

async function pay(quantities) {
  const response = await fetch("/orders", { method: "POST", body: JSON.stringify(quantities) });
  if (!response.ok) throw new Error("The payment was refused.");
  return response.text();
}

export function Page(data) {
  const { cart, badge, items, nonce } = data;
  const checkout = useRef(null);
  return (
    <html lang="en">
      <head>
        <meta charSet="utf-8" />
        <meta name="viewport" content="width=device-width, initial-scale=1" />
        <title>Northside Roasters</title>
        <link rel="icon" href="data:," />
        <link rel="stylesheet" href="/shop.css" />
      </head>
      <body data-page={JSON.stringify(data)}>
        <theme.Theme.Provider value={SHOP}>
          <div className="top">
            <span className="brand">Northside Roasters</span>
            <button type="button" className="bag" onClick={() => checkout.current?.focus()}>
              Bag <Remote of={badge} props={{ items }} nonce={nonce} errorFallback={null} />
            </button>
          </div>
          <main className="checkout">
            <h1>Roasted today, with you by Friday</h1>
            <p className="lead">Small batches from three farms that we visit every harvest.</p>
            <Remote
              of={cart}
              ref={checkout}
              props={{ items, onPay: pay }}
              nonce={nonce}
              fallback={<p className="notice">Loading your bag…</p>}
              errorFallback={
                <p className="notice">Checkout is not available just now. Please try again soon.</p>
              }
            >
              Whole beans, in bags that fit through a letterbox.
            </Remote>
          </main>
        </theme.Theme.Provider>
      </body>
    </html>
  );
}
