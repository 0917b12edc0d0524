export const greeting = "Hello";
export const inBeta = (user) => user.startsWith("a");
