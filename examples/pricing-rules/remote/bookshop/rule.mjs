const percent = Number(process.env.BOOKSHOP_PERCENT ?? 10);

export async function price({ items, total }) {
  const stocks = await Promise.all(items.map(({ name }) => host.stockOf(name)));
  if (stocks.some((stock) => stock < 5)) return { total, note: "Few are left, so there is no discount" };
  return { total: Math.round(total * (1 - percent / 100)), note: `${percent}% off` };
}
