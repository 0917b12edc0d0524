import { expect, test } from "vitest";
import { startOrigin } from "../helpers/origin.mjs";
import { onPath, requireTool, start } from "../helpers/process.mjs";
import { createProject } from "../helpers/project.mjs";

test("a fresh clone starts under --strict with no network and no store, and an edited file never runs", async (context) => {
  requireTool(context, onPath("git"), "the vendor test needs git");
  const origin = await startOrigin({
    "/lib@%5E1/dist/index.mjs":
      'import a from "./Case.mjs";\nimport b from "./case.mjs";\r\nimport c from "/lib@^1?x";\nexport default [a, b, c].join();\n',
    "/lib@%5E1/dist/Case.mjs": "export default `upper`; // $Id$\n",
    "/lib@%5E1/dist/case.mjs": "export default `lower`;\r\n",
    "/lib@%5E1": "export default `query`;\n",
  });
  const files = {
    "app.mjs": `import value from "${origin.url}/lib@^1/dist/index.mjs"; console.log(value);`,
    ".gitattributes": "* text eol=crlf ident\n",
    ".gitignore": "dist/\nnode_modules\n*.key\n",
  };
  const project = createProject({}, files);
  await project.ok(
    "keygen me",
    "policy add-signer me --key me.pub",
    `policy add-scope ${origin.url} --signer me --bundle pins.sigstore.json`,
    "policy pin app.mjs",
    "vendor",
    "sign --pins --key me.key --out pins.sigstore.json",
  );
  const paths = project.files("vendor");
  expect(new Set(paths.map((file) => file.toLowerCase())).size).toBe(paths.length);
  await origin.stop();

  const clone = createProject(null);
  clone.remove(".");
  const settings = ["-c", "core.autocrlf=true", "-c", "user.name=test", "-c", "user.email=test@example.com"];
  for (const words of [["init"], ["add", "."], ["commit", "-m", "vendor"], ["clone", ".", clone.folder]])
    expect(
      await start("git", [...settings, ...words], { cwd: project.folder, input: "" }).done,
    ).toMatchObject({ status: 0 });
  expect([clone.read(".extmod.json").includes("\r\n"), clone.has(".extmod")]).toEqual([true, false]);
  expect(await clone.extmod("run --strict app.mjs")).toMatchObject({
    stdout: "upper,lower,query\n",
    stderr: "",
  });
  expect(await clone.ok("validate --strict --max-warnings 0 app.mjs")).toBe("The policy is valid.\n");
  expect(clone.records.map(({ signer }) => signer)).toEqual(Array(4).fill("me"));

  const edited = paths.find((file) => file.includes("/case~"));
  clone.write(edited, 'console.log("edited"); export default 1;');
  expect(await clone.extmod("run --strict app.mjs")).toMatchObject({
    status: 1,
    stdout: "",
    stderr: expect.stringContaining(`INTEGRITY_MISMATCH: ${edited}`),
  });
  expect(await clone.extmod("validate")).toMatchObject({
    status: 1,
    stdout: expect.stringContaining(`vendor-changed: ${edited}`),
  });
});
