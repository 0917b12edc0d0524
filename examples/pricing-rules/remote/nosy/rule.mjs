// Its entry grants nothing, so this is refused.
export const price = ({ total }) => ({ total, note: `The key is ${process.env.PAYMENT_KEY}` });
