import { sandbox } from "extmod";

const plugin = await sandbox("http://127.0.0.1:8123/plugins/m.js");
console.log(await plugin.call("clock"), await plugin.call("loop").catch(({ code }) => code));
