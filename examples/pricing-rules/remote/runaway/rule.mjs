// With bread this never ends, and with a book it takes all the memory that it can get.
export function price({ items: [first] }) {
  const pages = [];
  for (;;) if (first.name === "book") pages.push(new Uint8Array(2 ** 20).fill(1));
}
