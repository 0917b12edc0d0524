// lodash-es as a release, against the same package pinned and signed.
import path from "node:path";
import { startCdn } from "./cdn.mjs";
import { alternate, CHECKOUT, createProject, extmod, FINISH, printRatio, setAside } from "./harness.mjs";

const LODASH = path.join(CHECKOUT, "node_modules/lodash-es");

export async function releases(node, _major, rounds) {
  const mounts = { pinned: LODASH };
  const origin = await startCdn(mounts, "no-cache");
  const projectFor = async (mount, ...commands) => {
    const cwd = createProject({ "app.mjs": `import "${origin.url}/${mount}/lodash.js"; ${FINISH}` });
    for (const command of ["keygen k", "policy add-signer k --key k.pub", ...commands])
      await extmod(cwd, node, command, origin);
    return cwd;
  };
  const pinned = await projectFor(
    "pinned",
    `policy add-scope ${origin.url}/pinned/ --signer k --bundle pins.json`,
    "policy pin app.mjs",
    "sign --pins --key k.key --out pins.json",
  );
  const released = await projectFor(
    "site",
    `publish ${LODASH} --base-url ${origin.url}/site/ --key k.key --out site`,
    `policy add-scope ${origin.url}/site/ --signer k --releases`,
  );
  mounts.site = path.join(released, "site");

  for (const state of ["cold", "warm"]) {
    const start = (cwd) => () => {
      if (state === "cold") setAside(path.join(cwd, ".extmod"));
      return extmod(cwd, node, "run app.mjs", state === "cold" || cwd === released ? origin : {});
    };
    const result = await alternate({ released: start(released), pinned: start(pinned) }, rounds);
    origin.requests = 0;
    await start(released)();
    printRatio(
      `a release, ${state}, against signed pins (requests: ${origin.requests})`,
      result.released.ms,
      result.pinned.ms,
    );
  }
  await origin.stop();
}
