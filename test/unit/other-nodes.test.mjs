import { readdirSync, readFileSync } from "node:fs";
import path from "node:path";
import { expect, test } from "vitest";
import { FOLDERS } from "../../vitest.config.mjs";
import { CHECKOUT } from "../helpers/folder.mjs";
import { MAJORS, REPEATS } from "../other-nodes.config.mjs";

const testsIn = (folder) =>
  readdirSync(path.join(CHECKOUT, "test", folder), { withFileTypes: true }).flatMap((entry) => {
    if (entry.isDirectory()) return entry.name === "node_modules" ? [] : testsIn(`${folder}/${entry.name}`);
    return entry.name.endsWith(".test.mjs") ? [`${folder}/${entry.name}`] : [];
  });
const FILES = FOLDERS.flatMap(testsIn).filter((file) => file !== "unit/other-nodes.test.mjs");
const selects = (listed, file) => file === `${listed}.test.mjs` || file.startsWith(`${listed}/`);
const LISTED = REPEATS.flatMap(({ paths }) => paths);

test("each repeat names tests that exist, and Nodes that CI runs", () => {
  expect(LISTED.filter((listed) => !FILES.some((file) => selects(listed, file)))).toEqual([]);
  expect(REPEATS.filter(({ on }) => on.length === 0 || on.some((each) => !MAJORS.includes(each)))).toEqual(
    [],
  );
});

test("each file that asks for Node's version is repeated", () => {
  const asking = FILES.filter((file) =>
    /\b(?:NODE_MAJOR|HAS_SYNC_HOOKS|process\.versions?)\b/.test(
      readFileSync(path.join(CHECKOUT, "test", file), "utf8"),
    ),
  );
  expect(asking).not.toEqual([]);
  expect(
    asking.filter((file) => !LISTED.some((listed) => selects(listed, file))),
    "add them to test/other-nodes.config.mjs",
  ).toEqual([]);
});
