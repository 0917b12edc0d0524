"use client";
import styles from "./badge.module.css";
import { type Item, useItems } from "./store";

/** The number of things in the cart, for a host's header. */
export function Badge({ items }: { items: Item[] }) {
  const count = useItems(items).reduce((sum, { quantity }) => sum + quantity, 0);
  return (
    <output className={styles.badge} aria-label="Items in your cart">
      {count}
    </output>
  );
}
