"use client";
import "@fontsource/fraunces/latin-600.css";
import { Theme } from "@acme/theme";
import clsx from "clsx";
import { forwardRef, lazy, type ReactNode, Suspense, useContext, useId, useState } from "react";
import styles from "./cart.module.css";
import lock from "./lock.svg";
import { useMoney } from "./money";
import { Line } from "./parts/line";
import { type Item, useItems } from "./store";
import "./utilities.css";

// The browser downloads this only after a payment.
const Receipt = lazy(() => import("./parts/receipt"));

export interface CartProps {
  items: Item[];
  /** Takes the payment for the chosen quantities, and gives the order's number. */
  onPay(quantities: Record<string, number>): Promise<string>;
  /** The host's own note, shown above the total. */
  children?: ReactNode;
}

type Payment = { state: "open" | "paying" | "failed" } | { state: "paid"; order: string };

export const Cart = forwardRef<HTMLElement, CartProps>(function Cart({ items: given, onPay, children }, ref) {
  const [items, money, heading] = [useItems(given), useMoney(), useId()];
  const { look } = useContext(Theme);
  const [payment, setPayment] = useState<Payment>({ state: "open" });
  const total = items.reduce((sum, { price, quantity }) => sum + price * quantity, 0);
  const isOpen = payment.state === "open" || payment.state === "failed";

  async function pay() {
    setPayment({ state: "paying" });
    try {
      const order = await onPay(Object.fromEntries(items.map(({ id, quantity }) => [id, quantity])));
      setPayment({ state: "paid", order });
    } catch {
      setPayment({ state: "failed" });
    }
  }

  const button = (
    <button type="button" className={styles.pay} disabled={!isOpen || total === 0} onClick={pay}>
      {isOpen ? `Pay ${money(total)}` : "Paying…"}
    </button>
  );
  return (
    <section
      ref={ref}
      tabIndex={-1}
      aria-labelledby={heading}
      className={clsx(styles.cart, look === "dark" && styles.dark)}
    >
      <h2 id={heading} className={styles.title}>
        Your order
      </h2>
      <ul className="tw:m-0 tw:grid tw:list-none tw:gap-4 tw:p-0">
        {items.map((item) => (
          <Line key={item.id} item={item} isOpen={isOpen} />
        ))}
      </ul>
      {children && <div className={styles.note}>{children}</div>}
      <p className={styles.total}>
        Total <strong>{money(total)}</strong>
      </p>
      <Suspense fallback={button}>
        {payment.state === "paid" ? <Receipt order={payment.order} /> : button}
      </Suspense>
      {payment.state === "failed" && <p role="alert">The payment did not go through. Please try again.</p>}
      <p className={clsx(styles.muted, "tw:m-0 tw:flex tw:items-center tw:justify-center tw:gap-2")}>
        <img src={lock} alt="" width={14} height={14} /> Secure checkout
      </p>
    </section>
  );
});
