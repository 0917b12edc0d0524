import path from "node:path";

export default {
  // Unless it is started with -H, `next dev` trusts only localhost.
  allowedDevOrigins: ["127.0.0.1"],
  // Only because this example links extmod from the checkout around it. An installed extmod needs no such setting.
  turbopack: { root: path.join(import.meta.dirname, "../..") },
};
