import {
  existsSync,
  mkdirSync,
  readdirSync,
  readFileSync,
  rmSync,
  statSync,
  symlinkSync,
  writeFileSync,
} from "node:fs";
import path from "node:path";
import { fileURLToPath } from "node:url";

export const CHECKOUT = fileURLToPath(new URL("../..", import.meta.url));
export const OPEN = { integrity: true, dependencies: true };

export function policyWith({ scopes = {}, resources = {}, onerror, ...rest } = {}) {
  return { version: "1.0", aliases: {}, ...rest, policy: { onerror, scopes, resources } };
}

/** With neither `scopes` nor `resources`, it restricts no URL. */
export function baselineWith({ scopes, resources, ...rest } = {}) {
  return { version: "1.0", ...rest, policy: (scopes ?? resources) && { scopes, resources } };
}

/** A project's files. */
export class Folder {
  constructor(folder) {
    this.folder = folder;
  }

  path(file) {
    return path.join(this.folder, file);
  }

  write(file, content) {
    mkdirSync(path.dirname(this.path(file)), { recursive: true });
    writeFileSync(
      this.path(file),
      typeof content === "string" || Buffer.isBuffer(content)
        ? content
        : `${JSON.stringify(content, null, 2)}\n`,
    );
  }

  read(file) {
    return readFileSync(this.path(file), "utf8");
  }

  has(file) {
    return existsSync(this.path(file));
  }

  remove(file) {
    rmSync(this.path(file), { recursive: true, force: true });
  }

  /** The files below a folder, as paths in the project. */
  files(folder) {
    const names = this.has(folder) ? readdirSync(this.path(folder), { recursive: true }) : [];
    return names
      .map((name) => path.join(folder, name).replaceAll(path.sep, "/"))
      .filter((file) => statSync(this.path(file)).isFile())
      .sort();
  }

  link(name, target = path.join(CHECKOUT, "node_modules", name)) {
    mkdirSync(this.path("node_modules"), { recursive: true });
    symlinkSync(target, this.path(`node_modules/${name}`), "junction");
  }

  setPolicy(policy) {
    this.write(".extmod.json", policyWith(policy));
  }

  get policy() {
    return JSON.parse(this.read(".extmod.json"));
  }

  editPolicy(change) {
    const { policy } = this;
    change(policy);
    this.write(".extmod.json", policy);
  }

  get records() {
    return this.files(".extmod/audit").flatMap((file) =>
      this.read(file)
        .split("\n")
        .filter(Boolean)
        .map((line) => JSON.parse(line)),
    );
  }

  get denials() {
    return this.records.filter(({ decision }) => decision === "deny");
  }
}
