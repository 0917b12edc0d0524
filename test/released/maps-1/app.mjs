import v0 from "http://127.0.0.1:8123/pinned/sum";
import v1 from "http://127.0.0.1:8123/pinned/range@^1.2.0";
import v2 from "http://127.0.0.1:8123/pinned/typed";
import v3 from "http://127.0.0.1:8123/hand/latest/a.mjs";
import v4 from "http://127.0.0.1:8123/hand/data" with { type: "json" };
import v5 from "http://127.0.0.1:8123/live/flags@^2.mjs";
console.log([v0, v1, v2, v3, v4, v5].join(" "));
