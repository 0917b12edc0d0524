import { renderToReadableStream } from "react-dom/server";
import { ServerRouter } from "react-router";
import { Nonce } from "./data.js";

export default async function handleRequest(request, status, headers, context) {
  const nonce = crypto.randomUUID();
  const app = (
    <Nonce value={nonce}>
      <ServerRouter context={context} url={request.url} nonce={nonce} />
    </Nonce>
  );
  headers.set("content-type", "text/html");
  headers.set(
    "content-security-policy",
    `default-src 'self'; script-src 'nonce-${nonce}' 'strict-dynamic'; img-src 'self' data:`,
  );
  return new Response(await renderToReadableStream(app, { nonce }), { status, headers });
}
