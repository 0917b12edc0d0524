export const inBeta = (user) => user.startsWith("a");
