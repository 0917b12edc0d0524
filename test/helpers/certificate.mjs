import { execFileSync } from "node:child_process";
import { onPath, requireTool } from "./process.mjs";

/** A private CA in `ca.pem` of the project, and the key and certificate that it signed for 127.0.0.1. */
export function privateCa(context, project) {
  requireTool(context, onPath("openssl"), "the TLS tests need openssl");
  const request = (name, ...rest) =>
    execFileSync(
      "openssl",
      [
        "req",
        "-x509",
        "-newkey",
        "ec",
        "-pkeyopt",
        "ec_paramgen_curve:P-256",
        "-nodes",
        "-days",
        "2",
        "-subj",
        `/CN=${name}`,
        "-keyout",
        `${name}.key`,
        "-out",
        `${name}.pem`,
        ...rest,
      ],
      { cwd: project.folder, stdio: "pipe" },
    );
  request("ca");
  request(
    "leaf",
    "-CA",
    "ca.pem",
    "-CAkey",
    "ca.key",
    "-addext",
    "subjectAltName=IP:127.0.0.1",
    "-addext",
    "basicConstraints=CA:FALSE",
  );
  return {
    tls: { key: project.read("leaf.key"), cert: project.read("leaf.pem") },
    env: { NODE_EXTRA_CA_CERTS: project.path("ca.pem") },
  };
}
