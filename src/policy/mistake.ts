/** A mistake in a policy. `path` leads to it, and `at` says whether the key or the value is wrong. */
export interface Mistake {
  id: string;
  path: (string | number)[];
  at: "key" | "value";
  message: string;
}
