// An HTTP server whose signed flags change while it runs.
import { createServer } from "node:http";
import { EXTMOD_ERROR, watch } from "extmod";

let flags = { greeting: "Hello", inBeta: () => false };

const server = createServer((request, response) => {
  const user = new URL(request.url, "http://localhost").searchParams.get("user") ?? "";
  response.writeHead(200, { "content-type": "application/json" });
  response.end(`${JSON.stringify({ greeting: flags.greeting, beta: flags.inBeta(user) })}\n`);
});
server.listen(Number(process.env.PORT ?? 3000), "127.0.0.1", () => {
  console.log(`Listening on http://127.0.0.1:${server.address().port}`);
});

for await (const version of watch("remote/flags.mjs", { interval: 1000 })) {
  const error = version[EXTMOD_ERROR];
  // extmod never falls back by itself. Keeping the last good flags is this program's choice.
  if (!error) flags = version;
  console.log(error ? `Flags refused: ${error.code}` : `Flags loaded: ${flags.greeting}`);
}
