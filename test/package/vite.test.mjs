import path from "node:path";
import { expect, test } from "vitest";
import { clickUntil, openPage } from "../helpers/browser.mjs";
import { freePort } from "../helpers/examples.mjs";
import { eventually } from "../helpers/process.mjs";
import { TOOLS, textIn, toolProject } from "../helpers/tools.mjs";

const VITE = path.join(TOOLS, "vite/bin/vite.js");
const env = { NO_COLOR: "1" };

/** A React page with a remote component, its style sheet, and a worker that imports a URL too. */
async function reactPage(context) {
  const made = await toolProject(context, {
    pinned: {
      "/counter.tsx": `"use client"; import { useState } from "react"; import "./counter.css";
        export default function Counter({ label }: { label: string }) {
          const [count, setCount] = useState(0);
          return <button onClick={() => import("./step.mjs").then(({ step }) => setCount(count + step))}>{label}: {count}</button>;
        }`,
      "/counter.css":
        '@import "./base.css"; button { color: rgb(1, 2, 3); } .unused { background: url(/secret.svg); }',
      "/base.css": "button { margin-top: 7px; }",
      "/step.mjs": "export const step = 5;",
      "/label.txt": "Count",
    },
    policy: { imports: { "ui/": "$O/" } },
    files: {
      "vite.config.js": 'import extmod from "extmod/vite"; export default { plugins: [extmod()] };',
      "index.html": `<link rel="icon" href="data:,"><div id="root"></div><script type="module" src="/main.tsx"></script>
        <script type="module">import { step } from "$O/step.mjs"; window.inline = step;</script>`,
      "main.tsx": `import { createRoot } from "react-dom/client"; import Counter from "ui/counter.tsx";
        import label from "$O/label.txt" with { type: "text" };
        const root: HTMLElement = document.getElementById("root")!; createRoot(root).render(<Counter label={label} />);
        new Worker(new URL("./job.js", import.meta.url), { type: "module" }).onmessage = ({ data }) => (window.fromWorker = data);`,
      "job.js": 'import { step } from "$O/step.mjs"; postMessage(step);',
      "secret.svg": "<svg>the-local-secret</svg>",
    },
  });
  for (const name of ["react", "react-dom"]) made.project.link(name);
  made.project.editPolicy(({ policy }) => {
    policy.resources[`${made.O}/label.txt`].format = "data";
    for (const name of ["counter", "base"]) policy.resources[`${made.O}/${name}.css`].format = "css";
  });
  return made;
}

async function serve(project, ...words) {
  const port = await freePort();
  const server = project.startNode([VITE, ...words, "--host", "127.0.0.1", "--port", port], { env });
  await server.until(/Local:/);
  return { ...server, url: `http://127.0.0.1:${port}/` };
}

test.for(["build", "dev"])(
  "vite %s gives a browser verified bytes, and it asks the origin for nothing",
  async (command, context) => {
    const { page } = await openPage(context);
    const { project, origin } = await reactPage(context);
    if (command === "build") {
      expect(await project.node([VITE, "build"], { env })).toMatchObject({ status: 0 });
      expect(textIn(project, "dist")).not.toContain("the-local-secret");
    }
    await page.goto((await serve(project, command === "build" ? "preview" : "dev")).url);
    // The server reloads the page once it has met a new package.
    await page.waitForFunction("window.fromWorker === 5 && window.inline === 5");
    await clickUntil(page, "Count: 0", "Count: 5");
    const style = await page.getByRole("button").evaluate((button) => ({ ...getComputedStyle(button) }));
    expect(style).toMatchObject({ color: "rgb(1, 2, 3)", marginTop: "7px" });
    expect(origin.requests.filter(({ headers }) => /Mozilla/.test(headers["user-agent"]))).toEqual([]);
    expect(project.records).toContainEqual(
      expect.objectContaining({ url: `${origin.url}/counter.tsx`, kind: "client" }),
    );
  },
);

test("the dev server shows a denial, follows the policy as it changes, and warns of a live module", async (context) => {
  const { page } = await openPage(context);
  const { project, origin, O } = await toolProject(context, {
    live: { "/live/a.mjs": 'export default "loaded";' },
    policy: { scopes: {} },
    files: {
      "vite.config.js": 'import extmod from "extmod/vite"; export default { plugins: [extmod()] };',
      "index.html": '<script type="module" src="/main.js"></script>',
      "main.js": '\nimport a from "$O/live/a.mjs"; document.title = a;',
    },
  });
  const server = await serve(project, "dev");
  await page.goto(server.url);
  await page.getByText("main.js:2:1: NOT_ALLOWED").first().waitFor();
  expect(origin.requests).toEqual([]);

  project.setPolicy({ scopes: { [`${O}/live/`]: { integrity: true } } });
  await page.waitForFunction('document.title === "loaded"');
  await eventually(() =>
    expect(server.output.stderr).toContain("is live, so a browser build will refuse it"),
  );
});

test("ssrLoadModule takes a live module, and a denied import() fails only when it is called", async (context) => {
  const { project } = await toolProject(context, {
    live: { "/live/a.mjs": 'export default await import("../other.mjs").catch((error) => error.message);' },
    files: {
      "entry.js": 'export { default } from "$O/live/a.mjs";',
      "server.js": `import { createServer } from "vite"; import extmod from "extmod/vite";
        const server = await createServer({ plugins: [extmod()], logLevel: "silent", server: { middlewareMode: true, ws: false } });
        console.log((await server.ssrLoadModule("/entry.js")).default); await server.close();`,
    },
  });
  expect(await project.node(["server.js"])).toMatchObject({
    status: 0,
    stdout: expect.stringContaining("entry.js:1:1: NOT_ALLOWED"),
  });
});

test("an alias and package.json's imports lead through the gate, and the server still scans for packages", async (context) => {
  const { page } = await openPage(context);
  const { project, origin } = await toolProject(context, {
    pinned: { "/a.mjs": 'export default "a";', "/b.mjs": 'export default "b";' },
    files: {
      "package.json": { type: "module", imports: { "#b": "$O/b.mjs" } },
      "vite.config.js":
        'import extmod from "extmod/vite"; export default { plugins: [extmod()], resolve: { alias: { a: "$O/a.mjs" } } };',
      "index.html": '<script type="module" src="/main.js"></script>',
      "main.js":
        'import a from "a"; import b from "#b"; import ms from "ms"; document.title = a + b + ms("1s");',
    },
  });
  const server = await serve(project, "dev");
  await page.goto(server.url);
  await page.waitForFunction('document.title === "ab1000"');
  expect(origin.requests.filter(({ headers }) => /Mozilla/.test(headers["user-agent"]))).toEqual([]);
  expect(server.output.stderr).toBe("");
});

test("the dev server does not pass on a file whose URL it cannot replace", async (context) => {
  const { project } = await toolProject(context, {
    files: {
      "main.js": 'import a from "$O/a.mjs"; @a class B {}',
      "server.js": `import { createServer } from "vite"; import extmod from "extmod/vite";
        const server = await createServer({ plugins: [extmod()], logLevel: "silent", server: { middlewareMode: true, ws: false } });
        console.log(await server.transformRequest("/main.js").catch((error) => error.message)); await server.close();`,
    },
  });
  expect((await project.node(["server.js"])).stdout).toContain(
    "It imports a URL, and is no standard JavaScript",
  );
});
