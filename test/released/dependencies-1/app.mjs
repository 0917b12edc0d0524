import { name } from "c";
import w from "w";

console.log(w, name);
