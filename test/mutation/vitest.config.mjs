import { base } from "../../vitest.config.mjs";

export default { ...base, test: { include: ["test/mutation/unit.test.mjs"], testTimeout: 20_000 } };
