// Node takes no URL as its entry point, so `extmod run URL` starts this file with the URL after it.
import { attach } from "../runtime/attach.js";

process.argv.splice(1, 1);
const runtime = await attach();
await runtime.open(await runtime.request(process.argv[1] as string, undefined, "entry"));
