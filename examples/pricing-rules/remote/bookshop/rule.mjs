const percent = Number(process.env.BOOKSHOP_PERCENT ?? 10);

export const price = ({ total }) => ({
  total: Math.round(total * (1 - percent / 100)),
  note: `${percent}% off`,
});
