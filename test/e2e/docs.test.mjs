import { existsSync, mkdirSync, readdirSync, readFileSync, symlinkSync } from "node:fs";
import path from "node:path";
import { expect, test } from "vitest";
import { privateCa } from "../helpers/certificate.mjs";
import { freePort } from "../helpers/examples.mjs";
import { startOrigin } from "../helpers/origin.mjs";
import { BIN, CHECKOUT, NODE, onPath, requirePosix, requireTool, start } from "../helpers/process.mjs";
import { createProject } from "../helpers/project.mjs";

const PAGES = [
  "README.md",
  "SECURITY.md",
  "examples/README.md",
  ...readdirSync(path.join(CHECKOUT, "docs"))
    .filter((name) => name.endsWith(".md"))
    .map((name) => `docs/${name}`),
];
const read = (file) => readFileSync(path.join(CHECKOUT, file), "utf8");
const blocksOf = (text) =>
  [...text.matchAll(/^```(\w+)\n(.*?)^```/gms)].map(([, language, code]) => ({ language, code }));
const ESM_SH = {
  "/ms@2.1.3": 'export { default } from "/ms@2.1.3/node/ms.mjs";',
  "/ms@2.1.3/node/ms.mjs": "export default (text) => Number.parseInt(text) * 86400000;",
};
const CDN = { "/ui/flags.mjs": 'export const greeting = "Hello";' };

/**
 * Runs a page from its top to `end`. A block that starts with a file's name is saved. A comment after a command is its
 * output, and then perhaps its warning.
 */
async function follow(context, page, end = "\0") {
  requirePosix(context, "a POSIX shell");
  const project = createProject(null);
  const { tls, env } = privateCa(context, project);
  const uploaded = ({ url }) => {
    const file = url.replace(/^\/(?:flags|company)\//, "site/");
    return file !== url && project.has(file) ? project.read(file) : { status: 404 };
  };
  // The fixed port goes first, since an origin's own may begin with its digits.
  const text = read(page)
    .split(end)[0]
    .replaceAll("127.0.0.1:4310", `127.0.0.1:${await freePort()}`)
    .replaceAll("https://esm.sh", (await startOrigin(ESM_SH, { tls })).url)
    .replaceAll("https://cdn.example.com", (await startOrigin({ ...CDN, "*": uploaded }, { tls })).url);
  mkdirSync(project.path("node_modules/.bin"));
  symlinkSync(BIN, project.path("node_modules/.bin/extmod"));
  env.PATH = [project.path("node_modules/.bin"), path.dirname(NODE), process.env.PATH].join(path.delimiter);
  const begin = (line) =>
    start("sh", ["-c", line.replaceAll("npx extmod", "extmod")], { cwd: project.folder, env, input: "" });
  const shell = (line) => begin(line).done;
  let commands = 0;
  for (const { language, code } of blocksOf(text)) {
    const file = /^\/\/ (\S+\.(?:mjs|json))\n/.exec(code)?.[1];
    if (file) project.write(file, code);
    // test/package covers the npm commands.
    for (const line of language === "sh"
      ? code.split("\n").filter((each) => each && !each.startsWith("npm "))
      : []) {
      const [output, warning = ""] = (/ {3}# (.*)/.exec(line)?.[1] ?? "").split(", and warns: ");
      if (line.endsWith(" &")) await begin(line.slice(0, -2)).until(/Serving/);
      else
        expect(await shell(line), line).toMatchObject({
          status: 0,
          stdout: expect.stringContaining(output),
          stderr: expect.stringContaining(warning),
        });
      commands++;
    }
  }
  expect(commands).toBeGreaterThan(1);
  return shell;
}

test.for(PAGES.filter((page) => read(page).includes("```sh\n")))(
  "the commands in %s work as written",
  (page, context) => follow(context, page),
);

test("the GitHub Actions step passes for signed pins in a fresh clone, and annotates a bad import", async (context) => {
  const shell = await follow(context, "docs/signing.md");
  const step = /- run: (npx extmod .*)/.exec(read("docs/review.md"))[1];
  expect(await shell(`rm -r .extmod && ${step}`)).toMatchObject({ status: 0 });
  expect(await shell(`echo 'import "https://denied.example.com/a.mjs";' > app.mjs && ${step}`)).toMatchObject(
    { status: 1, stdout: expect.stringContaining("::error file=app.mjs,line=1") },
  );
});

test("the fleet guide's workflow passes an unchanged policy, and annotates a widening", async (context) => {
  requireTool(context, onPath("git"), "git is not installed");
  const shell = await follow(context, "docs/fleet.md", "## Handle an incident");
  const steps = read("docs/fleet.md")
    .match(/(?<=- run: ).*npx extmod .*/g)
    .join(" && ");
  const commit =
    "git init -q && git add .extmod.json follow.json security.pub && git -c user.name=t -c user.email=t@example.com commit -qm first";
  await shell(`${commit} && git update-ref refs/remotes/origin/main HEAD`);
  expect(await shell(`GITHUB_BASE_REF=main; ${steps}`)).toMatchObject({
    status: 0,
    stdout: expect.stringContaining("the same"),
  });
  expect(
    await shell(`GITHUB_BASE_REF=main; extmod policy add-scope https://other.example.com/ && ${steps}`),
  ).toMatchObject({
    status: expect.toSatisfy((status) => status > 0),
    stdout: expect.stringContaining("::error file=.extmod.json"),
  });
  const service =
    "mkdir service && cd service && extmod init -p . && extmod policy add-scope https://other.example.com/ && git add . && cd ..";
  const { stdout } = await shell(
    `GITHUB_BASE_REF=main; git checkout -q .extmod.json && ${service} && ${steps}`,
  );
  expect(stdout).toContain("::error file=service/.extmod.json");
});

test("every policy in the docs is valid", async () => {
  const policies = PAGES.flatMap((page) => blocksOf(read(page))).filter(
    ({ language }) => language === "json",
  );
  expect(policies.length).toBeGreaterThan(2);
  for (const { code } of policies)
    await createProject(null, { ".extmod.json": code }).ok("validate --max-warnings 0");
});

test("the reference is what the commands define, and each command's help has an example", async () => {
  const { stdout } = await start(NODE, ["scripts/cli-reference.mjs"], { cwd: CHECKOUT, input: "" }).done;
  expect(read("docs/cli.md"), "run: npm run docs").toBe(stdout);
  const project = createProject(null);
  for (const [, command] of stdout.matchAll(/^## `extmod ([a-z -]+?)(?: [<[]|`)/gm))
    expect(await project.ok(`${command} --help`)).toMatch(new RegExp(`Examples?:\n  extmod ${command}`));
});

test("SECURITY.md gives the size of what a reviewer must read, to within a tenth", () => {
  const rows = [...read("SECURITY.md").matchAll(/\| `(src\/.*)` \| ([\d,]+) \|/g)];
  expect(rows.length).toBeGreaterThan(3);
  const filesAt = (place) =>
    place.endsWith(".ts")
      ? [place]
      : readdirSync(path.join(CHECKOUT, place), { recursive: true }).map((file) => `${place}/${file}`);
  for (const [, places, stated] of rows) {
    const files = places
      .split("`, `")
      .flatMap(filesAt)
      .filter((file) => file.endsWith(".ts"));
    const lines = files.map(read).join("").split("\n").length;
    expect(Math.abs(Number(stated.replace(",", "")) - lines), `${places} has ${lines}`).toBeLessThan(
      Math.max(lines / 10, 51),
    );
  }
});

test("every link leads to a file and a heading, and every test that SECURITY.md cites exists", () => {
  const anchorsOf = (file) =>
    [...read(file).matchAll(/^#+ (.*)/gm)].map(([, title]) =>
      title
        .toLowerCase()
        .replace(/[^\w -]/g, "")
        .replaceAll(" ", "-"),
    );
  for (const page of PAGES) {
    for (const [link, target, anchor] of read(page).matchAll(/\]\(([^)#:]*)(?:#([^)]*))?\)/g)) {
      const file = target ? path.join(path.dirname(page), target) : page;
      expect(
        existsSync(path.join(CHECKOUT, file)) && (!anchor || anchorsOf(file).includes(anchor)),
        `${page}: ${link}`,
      ).toBe(true);
    }
  }
  const cited = [...read("SECURITY.md").matchAll(/`([a-z\d-]+\/[\w/-]+)`: ([^|)]+?) ?[|)]/g)];
  expect(cited.length).toBeGreaterThan(15);
  for (const [, file, name] of cited) expect(read(`test/${file}.test.mjs`), file).toContain(name);
});
