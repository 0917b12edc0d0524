import b from "http://127.0.0.1:8123/lib/a.js";
console.log(b);
