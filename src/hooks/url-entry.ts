// Node takes no URL as an entry point, so `extmod run URL` and a remote worker start this file with the URL after it.
import { isMainThread } from "node:worker_threads";
import { attach } from "../runtime/attach.js";

process.argv.splice(1, 1);
// A worker is also told which remote module started it, whose `dependencies` must allow that.
const [starter] = isMainThread ? [] : process.argv.splice(2, 1);
const runtime = await attach();
await runtime.open(
  await runtime.request(
    process.argv[1] as string,
    undefined,
    isMainThread ? "entry" : "worker",
    starter || undefined,
  ),
);
