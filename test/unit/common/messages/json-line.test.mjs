import { expect, test } from "vitest";
import { jsonLine } from "../../../../src/common/messages/json-line.ts";
import { LOG_LEVELS } from "../../../../src/common/messages/log.ts";

test.for(LOG_LEVELS)("a message at %s has the released fields in their order, and stays text", (level) => {
  for (const msg of ["", "100%s %o", 'a "b" \\ \n\t\u001b[31m \u009b \u2028 \u202e é 😀']) {
    const fields = { code: "REVOKED", url: msg, absent: undefined };
    const line = jsonLine(level, msg, fields);
    const { time, ...rest } = JSON.parse(line);
    expect(rest).toEqual({ level, name: "extmod", msg, ...fields });
    expect(Object.keys(JSON.parse(line))).toEqual(["level", "time", "name", "msg", "code", "url"]);
    expect(new Date(time).toISOString()).toBe(time);
    expect(line).toMatch(/^[ -~é😀]*$/u);
  }
});
