import { live } from "extmod";
const flags = await live("http://127.0.0.1:8123/flags/m.js", { accept: (m) => m.default > 0, onError() {} });
console.log(flags.current.default);
flags.stop();
