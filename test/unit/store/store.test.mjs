import { expect, test } from "vitest";
import { bareEntry } from "../../../src/common/cache-entry.ts";
import { addressOf } from "../../../src/common/url/address.ts";
import { createLab, O } from "../../helpers/lab.mjs";
import { sri } from "../../helpers/origin.mjs";

test.for(["/t@%5E1?a=^", "/%e4%b8%ad.mjs?a=%E4", "/%7Ek@%5E1.mjs?a=~"])(
  "an entry that was stored as %s is found, and removed, by its address",
  (path) => {
    const { store } = createLab();
    store.writeEntry(O + path, { ...bareEntry(sri("a")), hops: [`${O}/u@%5E1`], lastingHops: 1 });
    expect(store.readEntry(addressOf(O + path)).hops).toEqual([`${O}/u@^1`]);
    store.removeEntry(addressOf(O + path));
    expect(store.hasEntry(O + path)).toBe(false);
  },
);
