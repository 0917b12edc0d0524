import a from "http://127.0.0.1:8123/a.js";
console.log(a());
