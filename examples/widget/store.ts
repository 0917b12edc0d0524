import { useSyncExternalStore } from "react";

export interface Item {
  id: string;
  name: string;
  /** In cents. */
  price: number;
  quantity: number;
}

// The cart and the badge share this module. On the server so do all visitors, so it changes only in the browser.
const UNCHANGED: Record<string, number> = {};
const listeners = new Set<() => void>();
let quantities = UNCHANGED;

function subscribe(listener: () => void): () => void {
  listeners.add(listener);
  return () => listeners.delete(listener);
}

export function setQuantity(id: string, quantity: number): void {
  quantities = { ...quantities, [id]: quantity };
  for (const listener of listeners) listener();
}

/** The host's items, with the quantities that the visitor has chosen. */
export function useItems(items: Item[]): Item[] {
  const chosen = useSyncExternalStore(
    subscribe,
    () => quantities,
    () => UNCHANGED,
  );
  return items.map((item) => ({ ...item, quantity: chosen[item.id] ?? item.quantity }));
}
