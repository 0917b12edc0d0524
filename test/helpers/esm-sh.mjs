/**
 * Routes that answer as esm.sh does for Node and Deno, after its server/router.go: a range gets 200 and no
 * redirect, with the body of the newest match and its build in `X-ESM-Path`. `packages` gives each name's
 * versions, oldest first, with the code of each. It is read at each request, so a test can publish.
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
      const target = headers["user-agent"]?.startsWith("Deno/") ? "denonext" : "node";
      const build = `/${name}@${version}/${target}/${name.split("/").at(-1)}.mjs`;
      const code = packages[name][version];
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
