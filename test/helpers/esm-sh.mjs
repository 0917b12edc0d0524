/**
 * Routes that answer as esm.sh does for Node and Deno, after its server/router.go: a range gets 200 and no
 * redirect, with the body of the newest match and its build in `X-ESM-Path`. `packages` gives each name's
 * versions, oldest first, with the code of each, or a function of the build's `target` and `external` that gives it.
 * It is read at each request, so a test can publish.
 */
export function esmSh(packages) {
  return {
    "*": ({ url, headers }) => {
      const [, name, range = "", rest] = /^\/((?:@[^/]+\/)?[^/@?]+)(?:@([^/?]*))?([^?]*)/.exec(
        decodeURIComponent(url),
      );
      const versions = Object.keys(packages[name] ?? {});
      const version = versions.findLast(
        (each) => each === range || range === "" || (range[0] === "^" && each[0] === range[1]),
      );
      if (!version) return { status: 404 };
      const { target, external } = buildOptions(url, rest, headers);
      const options = external && `X-${Buffer.from(`e${external}`).toString("base64url")}/`;
      const build = `/${name}@${version}/${options}${target}/${name.split("/").at(-1)}.mjs`;
      const source = packages[name][version];
      const code = typeof source === "function" ? source({ target, external }) : source;
      if (rest) return { body: code, headers: { "cache-control": "public, max-age=31536000, immutable" } };
      const imports = [...code.matchAll(/from "(\/[^"]+)"/g)].map(
        ([, specifier]) => `import "${specifier}";\n`,
      );
      return {
        body: `/* esm.sh - ${name}@${version} */\n${imports.join("")}export * from "${build}";\nexport { default } from "${build}";\n`,
        headers: {
          "x-esm-path": build,
          vary: url.includes("target=") ? undefined : "User-Agent",
          "cache-control": `public, max-age=${version === range ? "31536000, immutable" : 600}`,
        },
      };
    },
  };
}

/** A build's path holds its options. Any other URL takes them from its query, and then from the agent. */
function buildOptions(url, subpath, headers) {
  const [, packed = "", built] = /^\/(?:X-([\w-]+)\/)?(\w+)\//.exec(subpath) ?? [];
  const query = new URL(url, "https://esm.sh").searchParams;
  return {
    target:
      built ?? query.get("target") ?? (headers["user-agent"]?.startsWith("Deno/") ? "denonext" : "node"),
    external: query.get("external") ?? Buffer.from(packed, "base64url").toString().slice(1),
  };
}
