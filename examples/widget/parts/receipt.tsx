import styles from "../cart.module.css";

export default function Receipt({ order }: { order: string }) {
  return (
    <p role="status" className={styles.receipt}>
      Paid. Your order is {order}.
    </p>
  );
}
