export const percent = 10;
