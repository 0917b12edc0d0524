import path from "node:path";

export default {
  // `next dev` trusts only localhost by itself.
  allowedDevOrigins: ["127.0.0.1"],
  // Only because this example links extmod from the checkout around it. An installed extmod needs no such setting.
  turbopack: { root: path.join(import.meta.dirname, "../..") },
};
