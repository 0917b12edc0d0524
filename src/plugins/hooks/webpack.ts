import path from "node:path";
import { runAsync } from "../../common/async/steps.js";
import type { Platform } from "../build.js";
import type { Builds } from "../builds.js";
import { EXTERNAL_PREFIX, ID_PREFIX } from "../module-ids.js";

// As much of webpack's types as is used here, since webpack is no dependency.

interface Dependency {
  request: string;
  type: string;
  optional?: boolean;
}

interface ResolveData {
  request: string;
  context: string;
  contextInfo: { issuer?: string };
  dependencyType: string;
  dependencies: Dependency[];
  attributes?: { type?: string };
  createData: { resource: string };
}

interface Hook<Arguments extends unknown[]> {
  tap(name: string, listener: (...values: Arguments) => void): void;
  tapPromise(name: string, listener: (...values: Arguments) => Promise<void>): void;
}

type External = (asked: { request: string }, answer: (error?: null, request?: string) => void) => void;

interface Factory {
  hooks: Record<"beforeResolve" | "afterResolve", Hook<[ResolveData]>>;
}

interface Compilation {
  errors: unknown[];
  hooks: { finishModules: Hook<[Iterable<{ externalType?: string; request?: unknown }>]> };
}

interface Compiler {
  context: string;
  options: {
    externalsPresets: { node?: boolean };
    output: { module?: boolean };
    module: { rules: object[] };
  };
  webpack: { ExternalsPlugin: new (type: string, external: External) => { apply(compiler: Compiler): void } };
  hooks: {
    compilation: Hook<[Compilation, { normalModuleFactory: Factory }]>;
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
  options.module.rules.push({
    include: (file: string) => idOf(file) !== file,
    // Or it would take the word of the app's package.json.
    sideEffects: true,
    // This is the one way to a local file that sanitised code still has.
    parser: { createRequire: false },
  });
  // The options have their defaults only now.
  hooks.afterEnvironment.tap("extmod", () => {
    const external: External = ({ request }, answer) =>
      request.startsWith(EXTERNAL_PREFIX) ? answer(null, request.slice(EXTERNAL_PREFIX.length)) : answer();
    new webpack.ExternalsPlugin(options.output.module ? "module-import" : "import", external).apply(compiler);
  });
  hooks.compilation.tap("extmod", (compilation, { normalModuleFactory: factory }) => {
    // webpack only warns of an import that fails inside a `try`.
    const failing =
      (check: (data: ResolveData) => unknown) =>
      async (data: ResolveData): Promise<void> => {
        try {
          await check(data);
        } catch (error) {
          if (data.dependencies.every(({ optional }) => optional)) compilation.errors.push(error);
          throw error;
        }
      };
    factory.hooks.beforeResolve.tapPromise(
      "extmod",
      failing((data) => redirect(builds, compiler, data)),
    );
    factory.hooks.afterResolve.tapPromise(
      "extmod",
      failing(({ contextInfo, request, createData }) =>
        builds.current.modules.checkFound(idOf(contextInfo.issuer ?? ""), request, createData.resource),
      ),
    );
    compilation.hooks.finishModules.tap("extmod", (modules) => {
      const externals = [...modules].filter(({ externalType = "" }) =>
        /^(?:module|import)/.test(externalType),
      );
      builds.current.checkExternals(
        externals.map(({ request }) => String(request)),
        platformOf(compiler),
      );
    });
  });
}

function platformOf({ options }: Compiler): Platform {
  return options.externalsPresets.node ? "server" : "browser";
}

async function redirect(builds: Builds, compiler: Compiler, data: ResolveData): Promise<void> {
  const { request: specifier, contextInfo, dependencyType, dependencies } = data;
  if (dependencyType !== "esm" && dependencyType !== "commonjs") return;
  const [dependency] = dependencies as [Dependency];
  const answer = await runAsync(
    builds.current.resolve({
      specifier,
      importer: contextInfo.issuer ? idOf(contextInfo.issuer) : undefined,
      platform: platformOf(compiler),
      isRequire: dependencyType === "commonjs",
      form: { type: data.attributes?.type, dynamic: dependency.type.startsWith("import()") },
    }),
  );
  if (!answer) return;
  if ("id" in answer) [data.request, data.attributes] = [answer.id, undefined];
  else if ("from" in answer) [data.request, data.context] = [answer.specifier, path.dirname(answer.from)];
  else if (dependencyType === "commonjs") throw answer.asRequire();
  else data.request = EXTERNAL_PREFIX + answer.external;
  // Externals go by the dependency's own request, and would leave a URL for the browser to load.
  data.dependencies = [
    Object.create(dependency, { request: { value: data.request } }),
    ...dependencies.slice(1),
  ];
}
