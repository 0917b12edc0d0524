import path from "node:path";
import { runAsync } from "../../common/async/steps.js";
import type { Builds } from "../builds.js";
import { ID_PREFIX, STAY_PREFIX } from "../module-ids.js";

// As much of webpack's types as is used here, since webpack is no dependency.

interface Dependency {
  request: string;
  type: string;
}

interface ResolveData {
  request: string;
  context: string;
  contextInfo: { issuer: string };
  dependencyType: string;
  dependencies: Dependency[];
  attributes?: { type?: string };
}

interface Hook<Arguments extends unknown[]> {
  tap(name: string, listener: (...values: Arguments) => void): void;
  tapPromise(name: string, listener: (...values: Arguments) => Promise<void>): void;
}

type External = (asked: { request: string }, answer: (error?: null, request?: string) => void) => void;

interface Compiler {
  context: string;
  options: {
    externalsPresets: { node?: boolean };
    output: { module?: boolean };
    module: { rules: object[] };
  };
  webpack: { ExternalsPlugin: new (type: string, external: External) => { apply(compiler: Compiler): void } };
  hooks: {
    normalModuleFactory: Hook<[{ hooks: { beforeResolve: Hook<[ResolveData]> } }]>;
    thisCompilation: Hook<[{ fileDependencies: { add(file: string): void } }]>;
    afterEnvironment: Hook<[]>;
  };
}

/** How unplugin spells an id as the name of a file. */
const VIRTUAL_NAME = `_virtual_${encodeURIComponent(ID_PREFIX)}`;

function idOf(file: string): string {
  const name = path.basename(file);
  return name.startsWith(VIRTUAL_NAME)
    ? ID_PREFIX + decodeURIComponent(name.slice(VIRTUAL_NAME.length))
    : file;
}

export function hookWebpack(builds: Builds, compiler: Compiler): void {
  const { hooks, options, webpack } = compiler;
  builds.root = compiler.context;
  // `createRequire` is the one way to a local file that sealed code still has.
  options.module.rules.push({
    include: (file: string) => idOf(file) !== file,
    parser: { createRequire: false },
  });
  hooks.thisCompilation.tap("extmod", ({ fileDependencies }) => {
    const { file } = builds.renew().setup.policy;
    if (file) fileDependencies.add(file);
  });
  // The options have their defaults only now.
  hooks.afterEnvironment.tap("extmod", () => {
    const external: External = ({ request }, answer) =>
      request.startsWith(STAY_PREFIX) ? answer(null, request.slice(STAY_PREFIX.length)) : answer();
    new webpack.ExternalsPlugin(options.output.module ? "module-import" : "import", external).apply(compiler);
  });
  hooks.normalModuleFactory.tap("extmod", (factory) =>
    factory.hooks.beforeResolve.tapPromise("extmod", (data) => redirect(builds, compiler, data)),
  );
}

async function redirect(builds: Builds, { options }: Compiler, data: ResolveData): Promise<void> {
  const { request: specifier, contextInfo, dependencyType, dependencies } = data;
  if (dependencyType !== "esm" && dependencyType !== "commonjs") return;
  const [dependency] = dependencies as [Dependency];
  const answer = await runAsync(
    builds.current.resolve({
      specifier,
      importer: contextInfo.issuer ? idOf(contextInfo.issuer) : undefined,
      platform: options.externalsPresets.node ? "server" : "browser",
      isRequire: dependencyType === "commonjs",
      form: { type: data.attributes?.type, dynamic: dependency.type.startsWith("import()") },
    }),
  );
  if (!answer) return;
  if ("id" in answer) [data.request, data.attributes] = [answer.id, undefined];
  else if ("from" in answer) [data.request, data.context] = [answer.specifier, path.dirname(answer.from)];
  else if (dependencyType === "commonjs") throw answer.asRequire();
  else data.request = STAY_PREFIX + answer.stays;
  // Externals go by the dependency's own request, and would leave a URL for the browser to load.
  data.dependencies = [
    Object.create(dependency, { request: { value: data.request } }),
    ...dependencies.slice(1),
  ];
}
