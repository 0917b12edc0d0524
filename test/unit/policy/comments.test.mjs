import { parse } from "jsonc-parser";
import { expect, test } from "vitest";
import { createLab, O, SIGNERS } from "../../helpers/lab.mjs";

const TEXT = `{
  "version": "1.0", "aliases": {}, "signers": ${JSON.stringify({ ...SIGNERS, you: SIGNERS.me })},
  "policy": {
    "scopes": {
      // 1: above
      "${O}/ui/": { // 2: at the start
        "signers": [/* 3: in a list */ "me"], // 4: after a field
        // 5: above a field
        "dependencies": {
          "os": true // 6: in a map
        }
        // 7: at the end
      }, // 8: after
      // 9: of a neighbour
      "${O}/z/": {}
    },
    "resources": {}
  }
}`;

test.for([
  ["updateRemote", [`${O}/ui/`, `${O}/zz/`], {}, 0],
  ["updateRemote", [`${O}/ui/`, `${O}/ui.mjs`], {}, 0],
  ["addScope", [`${O}/ui/`], { force: true }, 8],
  ["addScope", [`${O}/ui/`], { force: true, signer: ["you"] }, 8],
])("%s %j %j keeps each comment once, with its entry", async ([command, words, flags, neighbourAt]) => {
  const lab = createLab({}, {}, { ".extmod.json": TEXT });
  await lab.ok(command, words, flags);
  const text = lab.read(".extmod.json");
  const numbers = text.match(/(?<=[/*] )\d(?=:)/g);
  expect(numbers.toSorted().join("")).toBe("123456789");
  expect(numbers.indexOf("9")).toBe(neighbourAt);
  expect(parse(text)).not.toEqual(parse(TEXT));
});

test("an entry that is deleted takes only its own comments with it", async () => {
  const lab = createLab({}, {}, { ".extmod.json": TEXT });
  await lab.ok("deleteRemote", [`${O}/ui/`]);
  expect(lab.read(".extmod.json").match(/(?<=[/*] )\d(?=:)/g)).toEqual(["9"]);
});
