import { mkdtempSync, realpathSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import path from "node:path";
import { expect, onTestFinished } from "vitest";
import { Folder, OPEN } from "./folder.mjs";
import { BIN, CHECKOUT, NODE, start } from "./process.mjs";

export { OPEN } from "./folder.mjs";

/** Reports an import as plain data: its exports, its error, or what it threw. */
const REPORT = `const report = async (pending) => {
  try {
    const module = await pending;
    return module.__EXTMOD_ERROR ? { error: { ...module.__EXTMOD_ERROR } } : { ...module };
  } catch (error) {
    return { thrown: { ...error, name: error.name, message: error.message } };
  }
};`;

/** Evaluates each line of its input, so that a test can drive a program that keeps running. */
const SESSION = `import { createInterface } from "node:readline";
import * as api from "extmod";
${REPORT}
const load = (url, type) => report(type ? import(url, { with: { type } }) : import(url));
let count = 0;
for await (const line of createInterface({ input: process.stdin })) {
  const value = await eval(JSON.parse(line));
  console.log("answer " + ++count + " " + JSON.stringify(value ?? null));
}`;

/** A temporary project with extmod installed, and with a policy unless `policy` is null. */
export function createProject(policy = {}, files = {}, name = "project") {
  const parent = realpathSync.native(mkdtempSync(path.join(tmpdir(), "extmod-test-")));
  onTestFinished(() => rmSync(parent, { recursive: true, force: true, maxRetries: 3 }));
  const project = new Project(path.join(parent, name));
  project.link("extmod", CHECKOUT);
  if (policy) project.setPolicy(policy);
  for (const [file, content] of Object.entries(files)) project.write(file, content);
  return project;
}

/** A project that allows everything from `origin`. */
export function projectFor(origin, files, rest = {}) {
  return createProject({ ...rest, scopes: { [`${origin.url}/`]: OPEN, ...rest.scopes } }, files);
}

class Project extends Folder {
  startNode(args, options) {
    return start(NODE, args, { cwd: this.folder, ...options });
  }

  node(args, options) {
    return this.startNode(args, { input: "", ...options }).done;
  }

  /** `command` is the words after `extmod`, as one string or as a list. */
  start(command, options) {
    return this.startNode([BIN, ...wordsOf(command)], options);
  }

  extmod(command, options) {
    return this.start(command, { input: "", ...options }).done;
  }

  /** Runs commands that must succeed, and gives the last one's output. */
  async ok(...commands) {
    let result;
    for (const command of commands) {
      result = await this.extmod(command);
      expect(result, `extmod ${command}`).toMatchObject({ status: 0 });
    }
    return result.stdout;
  }

  /** Runs a program that imports `url` statically, and gives the report. */
  async import(url, { flags = [], type, ...options } = {}) {
    const attributes = type ? ` with { type: "${type}" }` : "";
    this.write(
      "probe.mjs",
      `import * as module from ${JSON.stringify(url)}${attributes};\n${REPORT}\nconsole.log(JSON.stringify(await report(module)));`,
    );
    const result = await this.extmod(["run", ...flags, "probe.mjs"], options);
    expect(result).toMatchObject({ status: 0 });
    this.stderr = result.stderr;
    return JSON.parse(result.stdout);
  }

  async codeOf(url, options) {
    return (await this.import(url, options)).error?.code;
  }

  /** A running program. `ask` evaluates an expression in it, and `load` is its `import()`. */
  session(flags = [], options = {}) {
    this.write("session.mjs", SESSION);
    const running = options.nodeArgs
      ? this.startNode([...options.nodeArgs, "session.mjs"], options)
      : this.start(["run", ...flags, "session.mjs"], options);
    let count = 0;
    const ask = async (expression) => {
      running.child.stdin.write(`${JSON.stringify(expression)}\n`);
      return JSON.parse((await running.until(new RegExp(`^answer ${++count} (.*)\n`, "m")))[1]);
    };
    const end = () => running.child.stdin.end() && running.done;
    return { ...running, ask, end, load: (...args) => ask(`load(...${JSON.stringify(args)})`) };
  }
}

function wordsOf(command) {
  return Array.isArray(command) ? command : command.split(" ");
}
