const SEARCHES = ["indexOf", "includes", "some", "find", "filter"];

/** The total length of the arrays that `work` searches. It shows quadratic work with no clock. */
export async function itemsSearchedBy(work) {
  let items = 0;
  const originals = SEARCHES.map((name) => [name, Array.prototype[name]]);
  for (const [name, original] of originals)
    Array.prototype[name] = function (...args) {
      items += this.length;
      return original.apply(this, args);
    };
  try {
    await work();
  } finally {
    for (const [name, original] of originals) Array.prototype[name] = original;
  }
  return items;
}
