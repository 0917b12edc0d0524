export { inBeta } from "./beta.mjs";
export const greeting = "Hello";
