// Tokens, proxies and private CAs.
import { once } from "node:events";
import { connect, createServer } from "node:net";
import { expect, onTestFinished, test } from "vitest";
import { privateCa } from "../helpers/certificate.mjs";
import { redirect, startOrigin } from "../helpers/origin.mjs";
import { createProject, OPEN, projectFor } from "../helpers/project.mjs";

const BODY = "export const ok = true;";
const authorizations = ({ requests }) => requests.map(({ headers }) => headers.authorization);

test.for(["EXTMOD_AUTH_TOKENS", "DENO_AUTH_TOKENS"])(
  "%s matches the exact host and port, again at each hop",
  async (variable) => {
    const stranger = await startOrigin({ "*": BODY });
    const second = await startOrigin({ "*": redirect(`${stranger.url}/c.mjs`) });
    const first = await startOrigin({ "*": redirect(`${second.url}/b.mjs`) });
    const project = projectFor(first, {}, { scopes: { [second.url]: OPEN, [stranger.url]: OPEN } });
    const env = { [variable]: `t0k3n@${first.host};me:p@ss@${second.host};portless@127.0.0.1` };
    expect(await project.import(`${first.url}/a.mjs`, { env, flags: ["-ll", "debug"] })).toEqual({
      ok: true,
    });
    expect([first, second, stranger].flatMap(authorizations)).toEqual([
      "Bearer t0k3n",
      `Basic ${btoa("me:p@ss")}`,
      undefined,
    ]);
    for (const text of [project.stderr, ...project.files(".extmod").map((file) => project.read(file))])
      expect(text).not.toMatch(/t0k3n|p@ss/);
  },
);

test("no token goes over plain http beyond loopback", async () => {
  // The proxy answers by itself, so the name is never looked up.
  const proxy = await startOrigin({ "*": BODY });
  const project = createProject({ scopes: { "http://modules.test/": OPEN } });
  expect(
    await project.import("http://modules.test/a.mjs", {
      env: { HTTP_PROXY: proxy.url, EXTMOD_AUTH_TOKENS: "t0k3n@modules.test" },
    }),
  ).toEqual({ ok: true });
  expect([proxy.paths(), authorizations(proxy)]).toEqual([["http://modules.test/a.mjs"], [undefined]]);
});

test("a default port and an upper-case host name the same URL", async () => {
  const proxy = await startOrigin({ "*": BODY });
  const project = createProject();
  const env = { HTTP_PROXY: proxy.url };
  expect((await project.extmod(["policy", "pin", " HTTP://Modules.TEST:80/a.mjs "], { env })).status).toBe(0);
  expect(Object.keys(project.policy.policy.resources)).toEqual(["http://modules.test/a.mjs"]);
  expect(await project.import("http://MODULES.test:80/a.mjs", { env })).toEqual({ ok: true });
});

test("NO_PROXY goes around the proxy", async () => {
  const [proxy, origin] = [
    await startOrigin({ "*": "export const ok = 'proxy';" }),
    await startOrigin({ "*": BODY }),
  ];
  const project = projectFor(origin);
  expect(await project.import(`${origin.url}/a.mjs`, { env: { http_proxy: proxy.host } })).toEqual({
    ok: "proxy",
  });
  expect(
    await project.import(`${origin.url}/b.mjs`, {
      env: { HTTP_PROXY: proxy.url, NO_PROXY: "example.com,127.0.0.1" },
    }),
  ).toEqual({ ok: true });
});

test("every command that fetches honours HTTPS_PROXY and NODE_EXTRA_CA_CERTS", async (context) => {
  const project = createProject();
  const { tls, env: trust } = privateCa(context, project);
  const origin = await startOrigin({ "/a.mjs": BODY }, { tls });
  const proxy = await startOrigin();
  let tunnels = 0;
  proxy.server.on("connect", (_, client) => {
    tunnels++;
    const upstream = connect(origin.server.address().port, "127.0.0.1", () =>
      client.write("HTTP/1.1 200 OK\r\n\r\n"),
    );
    for (const [from, to] of [
      [client, upstream],
      [upstream, client],
    ])
      from.on("error", () => to.destroy()).pipe(to);
  });
  const url = `${origin.url}/a.mjs`;
  expect(await project.extmod(`policy pin ${url}`)).toMatchObject({
    status: 1,
    stderr: expect.stringContaining("NODE_EXTRA_CA_CERTS"),
  });
  project.write("app.mjs", `import "${url}";`);
  for (const command of [
    `policy pin ${url}`,
    "fetch -r",
    "validate --online",
    "policy update --check",
    "types",
    "run -r app.mjs",
  ]) {
    const before = tunnels;
    expect(
      await project.extmod(command, { env: { ...trust, HTTPS_PROXY: proxy.url } }),
      command,
    ).toMatchObject({ status: 0 });
    expect(tunnels, command).toBe(before + 1);
  }
});

test("https never leads to plain http, by import or by redirect, unless the policy lists it", async (context) => {
  const project = createProject();
  const { tls, env } = privateCa(context, project);
  const plain = await startOrigin({ "*": BODY });
  const origin = await startOrigin(
    {
      "/imports.mjs": `export * from "${plain.url}/b.mjs";`,
      "/redirects.mjs": redirect(`${plain.url}/b.mjs`),
    },
    { tls },
  );
  const scopes = { [origin.url]: OPEN, [plain.url]: OPEN };
  project.setPolicy({ scopes });
  expect(await project.codeOf(`${origin.url}/imports.mjs`, { env })).toBe("DEPENDENCY_DENIED");
  expect(await project.codeOf(`${origin.url}/redirects.mjs`, { env })).toBe("NOT_ALLOWED");
  expect(plain.requests).toEqual([]);
  project.setPolicy({
    scopes,
    resources: { [`${origin.url}/imports.mjs`]: { dependencies: { [`${plain.url}/b.mjs`]: true } } },
  });
  expect(await project.import(`${origin.url}/imports.mjs`, { env })).toEqual({ ok: true });
});

test("a proxy never sees the token of a loopback host, at any hop", async () => {
  const origin = await startOrigin({ "*": BODY });
  const proxy = await startOrigin({ "*": redirect(`${origin.url}/b.mjs`) });
  const project = projectFor(origin, {}, { scopes: { "http://modules.test/": OPEN } });
  const env = { http_proxy: proxy.url, EXTMOD_AUTH_TOKENS: `t0k3n@${origin.host}` };
  project.write("app.mjs", `import "${origin.url}/a.mjs"; import "http://modules.test/a.mjs";`);
  expect(await project.extmod("run app.mjs", { env })).toMatchObject({ status: 0 });
  expect(authorizations(origin)).toEqual(["Bearer t0k3n", "Bearer t0k3n"]);
  expect([proxy.paths(), authorizations(proxy)]).toEqual([["http://modules.test/a.mjs"], [undefined]]);
});

test("ALL_PROXY may name a SOCKS5 proxy, which looks the host up", async () => {
  const origin = await startOrigin({ "*": BODY });
  const asked = [];
  // RFC 1928: a greeting, and then a CONNECT with the length of the name in its fifth byte.
  const socks = createServer(async (client) => {
    await once(
      client.on("error", () => undefined),
      "data",
    );
    client.write(Buffer.of(5, 0));
    const [request] = await once(client, "data");
    asked.push(request.toString("latin1", 5, 5 + request[4]));
    client.write(Buffer.of(5, 0, 0, 1, 0, 0, 0, 0, 0, 0));
    client.pipe(connect(origin.server.address().port, "127.0.0.1").on("error", () => undefined)).pipe(client);
  });
  await once(socks.listen(0, "127.0.0.1"), "listening");
  onTestFinished(() => void socks.close());
  const project = createProject({ scopes: { "http://modules.test/": OPEN } });
  const env = { ALL_PROXY: `socks5h://127.0.0.1:${socks.address().port}` };
  expect(await project.import("http://modules.test/a.mjs", { env })).toEqual({ ok: true });
  expect(asked).toEqual(["modules.test"]);
});

test("large headers and labels that name no encoding load, with a proxy and without", async () => {
  const origin = await startOrigin({
    "*": ({ url }) => ({
      body: BODY,
      headers: { link: "x".repeat(100_000), "content-encoding": url.split("=")[1] },
    }),
  });
  const imports = ["UTF-8", "none", "identity,binary"].map(
    (label) => `import "${origin.url}/a.mjs?as=${label}";`,
  );
  const project = projectFor(origin, { "app.mjs": imports.join("") });
  for (const env of [{}, { http_proxy: origin.url }])
    expect(await project.extmod("run -r app.mjs", { env })).toMatchObject({ status: 0 });
  expect(origin.requests).toHaveLength(6);
  expect(await project.codeOf(`${origin.url}/a.mjs?as=zstd`)).toBe("NETWORK");
});

test("headers past the limit are refused", async () => {
  const origin = await startOrigin({
    "*": ({ url }) => ({ body: BODY, headers: { link: "x".repeat(1024 * url.split("=")[1]) } }),
  });
  const project = projectFor(origin, {});
  expect(await project.codeOf(`${origin.url}/a.mjs?kib=511`)).toBe(undefined);
  expect(await project.codeOf(`${origin.url}/a.mjs?kib=513`)).toBe("NETWORK");
});

test("pin and fetch outwait a first build that takes the whole timeout, and a program does not", async () => {
  let isBuilding = true;
  const origin = await startOrigin({
    "/a.mjs": async (_, response) => {
      if (!isBuilding) return BODY;
      isBuilding = false;
      await once(response, "close");
      return { status: 408 };
    },
  });
  const project = projectFor(origin);
  const flags = ["--resolverTimeoutMs", "1500", "--loaderTimeoutMs", "1500"];
  expect(await project.codeOf(`${origin.url}/a.mjs`, { flags })).toBe("TIMEOUT");
  for (const command of ["fetch", "policy pin"]) {
    isBuilding = true;
    await project.ok(`${command} ${flags.join(" ")} ${origin.url}/a.mjs`);
  }
  expect(origin.requests).toHaveLength(5);
});
