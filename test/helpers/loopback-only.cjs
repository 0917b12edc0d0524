// Preloaded into Next.js, whose dev server would otherwise ask a registry for its latest version.
const { fetch } = globalThis;
globalThis.fetch = (input, options) => {
  const { hostname } = new URL(input.url ?? input);
  return ["", "localhost", "127.0.0.1"].includes(hostname)
    ? fetch(input, options)
    : Promise.reject(new TypeError("Tests stay on loopback."));
};
