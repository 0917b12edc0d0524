import { existsSync, mkdirSync, readdirSync, readFileSync, symlinkSync } from "node:fs";
import path from "node:path";
import { expect, test } from "vitest";
import { privateCa } from "../helpers/certificate.mjs";
import { esmSh } from "../helpers/esm-sh.mjs";
import { freePort } from "../helpers/examples.mjs";
import { startOrigin } from "../helpers/origin.mjs";
import { BIN, CHECKOUT, NODE, onPath, requirePosix, requireTool, start } from "../helpers/process.mjs";
import { createProject } from "../helpers/project.mjs";
import { nameRegistry, startRegistry } from "../helpers/registry.mjs";
import { keyPair } from "../helpers/signing.mjs";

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
const MS = "export default (text) => Number.parseInt(text) * 86400000;";
const ESM_SH = esmSh({ ms: { "2.1.2": MS, "2.1.3": `${MS}\n` }, nanoid: { "5.0.9": "export default 1;" } });
const VERSIONS = { ms: { "2.1.2": 2000, "2.1.3": 1000 }, nanoid: { "5.0.9": 500 } };
/** These commands know a package by its CDN's host, so their pages reach the mock as a mirror. */
const NAMES_PACKAGES = /extmod (?:outdated|upgrade) .* {3}# /;
const GIT_USER = Object.fromEntries(
  ["AUTHOR", "COMMITTER"].flatMap((role) => [
    [`GIT_${role}_NAME`, "t"],
    [`GIT_${role}_EMAIL`, "t@example.com"],
  ]),
);
const CDN = { "/ui/flags.mjs": 'export const greeting = "Hello";' };

/**
 * Runs a page from its top to `end`. A block that starts with a file's name is saved. A comment after a command is its
 * output, and then perhaps its warning, or else what it "fails with".
 */
async function follow(context, page, end = "\0") {
  requirePosix(context, "a POSIX shell");
  const project = createProject(null);
  const { tls, env } = privateCa(context, project);
  const uploaded = ({ url }) => {
    const file = url.replace(/^\/(?:flags|company)\//, "site/");
    return file !== url && project.has(file) ? project.read(file) : { status: 404 };
  };
  const esm = (await startOrigin(ESM_SH, { tls })).url;
  const isMirrored = NAMES_PACKAGES.test(read(page));
  if (isMirrored) nameRegistry(project, await startRegistry(VERSIONS));
  Object.assign(env, GIT_USER, isMirrored && { EXTMOD_MIRRORS: `https://esm.sh/=${esm}/` });
  // The fixed port goes first, since an origin's own may begin with its digits.
  const text = read(page)
    .split(end)[0]
    .replaceAll("127.0.0.1:4310", `127.0.0.1:${await freePort()}`)
    .replaceAll("https://esm.sh", isMirrored ? "https://esm.sh" : esm)
    .replaceAll("https://cdn.example.com", (await startOrigin({ ...CDN, "*": uploaded }, { tls })).url);
  mkdirSync(project.path("node_modules/.bin"));
  symlinkSync(BIN, project.path("node_modules/.bin/extmod"));
  env.PATH = [project.path("node_modules/.bin"), path.dirname(NODE), process.env.PATH].join(path.delimiter);
  const begin = (line) =>
    start("sh", ["-c", line.replaceAll("npx extmod", "extmod")], { cwd: project.folder, env, input: "" });
  const shell = (line) => begin(line).done;
  let commands = 0;
  for (const { language, code } of blocksOf(text)) {
    const file = /^\/[/*] (\S+\.(?:mjs|json|tsx|css))(?: \*\/)?\n/.exec(code)?.[1];
    if (file) project.write(file, code);
    // test/package covers the npm commands.
    for (const line of language === "sh"
      ? code.split("\n").filter((each) => each && !each.startsWith("npm "))
      : []) {
      const [output, warning = ""] = (/ {3}# (.*)/.exec(line)?.[1] ?? "").split(", and warns: ");
      if (line.endsWith(" &")) await begin(line.slice(0, -2)).until(/Serving/);
      else if (output.startsWith("fails with ")) {
        const { status, stdout, stderr } = await shell(line);
        expect([status, stdout + stderr], line).toEqual([
          1,
          expect.stringContaining(output.slice("fails with ".length)),
        ]);
      } else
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

// The tutorial has tests of its own below.
test.for(PAGES.filter((page) => read(page).includes("```sh\n") && page !== "docs/tutorial.md"))(
  "the commands in %s work as written",
  (page, context) => follow(context, page),
);

test("the tutorial's workflow passes in a fresh clone, and annotates a bad import", async (context) => {
  const shell = await follow(context, "docs/tutorial.md");
  const steps = read("docs/tutorial.md")
    .match(/(?<=- run: )npx extmod .*/g)
    .join(" && ");
  expect(await shell(`git clone -q . ../clone && cd ../clone && ${steps}`)).toMatchObject({
    status: 0,
    stdout: expect.stringContaining("0 with a known advisory"),
  });
  expect(
    await shell(`echo 'import "https://denied.example.com/a.mjs";' > app.mjs && ${steps}`),
  ).toMatchObject({ status: 1, stdout: expect.stringContaining("::error file=app.mjs,line=1") });
});

test("the scheduled workflow opens one pull request for an upgrade, which passes once its reviewer signs", async (context) => {
  const shell = await follow(context, "docs/tutorial.md", "## 4.");
  const script = /run: \|\n(.*?)^```/ms.exec(read("docs/dependencies.md"))[1];
  // GitHub runs a step with `bash -e`. `gh` only notes what it is asked, since it would need GitHub.
  const job = (name) =>
    shell(
      `git clone -q ../remote.git ../${name} && cd ../${name} && RUNNER_TEMP=.. bash -e -c '${`gh() { echo "$*" >> ../calls; cat > ../body; }\n${script}`.replaceAll("'", "'\\''")}'`,
    );
  await shell("git clone -q --bare . ../remote.git");
  expect([await job("first"), await job("second")]).toMatchObject([{ status: 0 }, { status: 0 }]);
  const { stdout } = await shell("cat ../calls ../body");
  expect(stdout).toMatch(
    /^pr create .* --head extmod-upgrade-\w+ --body-file -\n {4}== ms 2.1.2 -> 2.1.3\n(?: {4}.*\n)+$/,
  );
  const check = "extmod validate app.mjs";
  expect((await shell(`cd ../first && ${check}`)).status).toBe(1);
  expect(
    await shell(
      `cp maintainer.key ../first && cd ../first && ${stdout.trim().split("\n").at(-1)} && ${check}`,
    ),
  ).toMatchObject({ status: 0 });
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
    await createProject(null, { ".extmod.json": code, "release.pub": keyPair().publicKey }).ok(
      "validate --max-warnings 0",
    );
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
