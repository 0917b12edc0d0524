import live from "https://cdn.example.com/npm/live.js";
console.log(live);
