// Loaded only when a signature is to be checked.
export { BundleFile } from "./bundle-file.js";
export { policyChange } from "./signed-policy.js";
export { Signer } from "./signer.js";
export { parseTrustedRoots } from "./trusted-root.js";
