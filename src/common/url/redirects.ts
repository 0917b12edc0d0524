export const REDIRECTS = [301, 302, 303, 307, 308];
