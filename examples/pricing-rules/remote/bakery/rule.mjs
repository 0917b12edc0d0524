const euros = new Intl.NumberFormat("en", { style: "currency", currency: "EUR" });

export function price({ items, total }) {
  const loaves = items.filter(({ name }) => name === "bread");
  const saved = Math.floor(loaves.length / 3) * (loaves[0]?.cents ?? 0);
  return { total: total - saved, note: `Every third loaf is free: you save ${euros.format(saved / 100)}` };
}
