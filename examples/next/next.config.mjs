import path from "node:path";

// Only because this example links extmod from the checkout around it. An installed extmod needs no setting.
export default { turbopack: { root: path.join(import.meta.dirname, "../..") } };
