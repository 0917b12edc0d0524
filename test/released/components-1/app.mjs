import { remoteComponent } from "extmod/server";
const cart = await remoteComponent("http://127.0.0.1:8123/ui/m.js");
console.log(cart.ssr ?? cart.__EXTMOD_ERROR.code);
