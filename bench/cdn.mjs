// An origin as far away as a CDN: TLS and HTTP/2, behind a round trip that the handshakes pay too.
import { execFileSync } from "node:child_process";
import { once } from "node:events";
import { readFileSync } from "node:fs";
import { createSecureServer } from "node:http2";
import { connect, createServer } from "node:net";
import path from "node:path";
import { staticFiles } from "../examples/static-origin.mjs";
import { createProject } from "./harness.mjs";

const ROUND_TRIP_MS = 20;
/** What nginx allows. */
const STREAMS = 128;

function makeCertificates() {
  const cwd = createProject({});
  const issue = (name, rest = "") => {
    const flags = `-x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -subj /CN=${name} -keyout ${name}.key -out ${name}.pem`;
    execFileSync("openssl", `req ${flags} ${rest}`.trim().split(" "), { cwd, stdio: "pipe" });
  };
  issue("ca");
  issue(
    "leaf",
    "-CA ca.pem -CAkey ca.key -addext subjectAltName=IP:127.0.0.1 -addext basicConstraints=CA:FALSE",
  );
  const [key, cert] = ["leaf.key", "leaf.pem"].map((name) => readFileSync(path.join(cwd, name)));
  return { key, cert, authority: path.join(cwd, "ca.pem") };
}

/** Passes on what `from` sends, half a round trip later. Timers of one length keep their order. */
function delayed(from, to) {
  const later = (work) => setTimeout(work, ROUND_TRIP_MS / 2);
  from.on("data", (chunk) => later(() => to.write(chunk)));
  from.on("close", () => later(() => to.end()));
}

/** Serves `mounts` as `staticFiles` does. `env` makes Node and Deno trust it, and it counts what they ask. */
export async function startCdn(mounts, cacheControl) {
  const { key, cert, authority } = makeCertificates();
  const { answer } = staticFiles(mounts, cacheControl);
  const options = { key, cert, allowHTTP1: true, noDelay: true, settings: { maxConcurrentStreams: STREAMS } };
  const server = createSecureServer(options, answer).on("request", () => cdn.requests++);
  await once(server.listen(0, "127.0.0.1", 1024), "listening");

  const cdn = { connections: 0, requests: 0, env: { NODE_EXTRA_CA_CERTS: authority, DENO_CERT: authority } };
  const relay = createServer({ noDelay: true }, (client) => {
    cdn.connections++;
    const upstream = connect({ host: "127.0.0.1", port: server.address().port, noDelay: true });
    for (const socket of [client, upstream]) socket.on("error", () => undefined);
    // Loopback has answered TCP's own handshake at once, so its round trip is paid here.
    setTimeout(delayed, ROUND_TRIP_MS, client, upstream);
    delayed(upstream, client);
  });
  await once(relay.listen(0, "127.0.0.1", 1024), "listening");
  return Object.assign(cdn, {
    url: `https://127.0.0.1:${relay.address().port}`,
    stop: () => Promise.all([relay, server].map((each) => new Promise((resolve) => each.close(resolve)))),
  });
}
