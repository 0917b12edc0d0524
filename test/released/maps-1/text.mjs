import text from "text" with { type: "text" };
console.log(text);
