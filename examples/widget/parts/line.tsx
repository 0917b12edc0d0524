import styles from "../cart.module.css";
import { useMoney } from "../money";
import { type Item, setQuantity } from "../store";

export function Line({ item: { id, name, price, quantity }, isOpen }: { item: Item; isOpen: boolean }) {
  const money = useMoney();
  const step = (label: string, sign: string, next: number) => (
    <button
      type="button"
      aria-label={`${label} ${name}`}
      disabled={!isOpen || next < 0}
      onClick={() => setQuantity(id, next)}
    >
      {sign}
    </button>
  );
  return (
    <li className="tw:flex tw:items-center tw:gap-4">
      <span className="tw:grid tw:grow">
        {name}
        <span className={styles.muted}>{money(price)} each</span>
      </span>
      <span className={styles.stepper}>
        {step("One less", "−", quantity - 1)}
        {quantity}
        {step("One more", "+", quantity + 1)}
      </span>
      <span className="tw:w-18 tw:text-right tw:tabular-nums">{money(price * quantity)}</span>
    </li>
  );
}
