/** Node takes a longer delay for 1 ms. */
export const LONGEST_TIMER_MS = 2 ** 31 - 1;
export const DAY_MS = 24 * 60 * 60 * 1000;
