import w from "w";
import { name } from "c";
console.log(w, name);
