// An HTTP server whose signed flags change while it runs.
import { createServer } from "node:http";
import { live } from "extmod";

const flags = await live("remote/flags.mjs", {
  interval: 1000,
  accept: ({ greeting, inBeta }) => typeof greeting === "string" && typeof inBeta("ada") === "boolean",
  onError: (error) => console.log(`Flags refused: ${error.code ?? error.message}`),
});

const server = createServer((request, response) => {
  const user = new URL(request.url, "http://localhost").searchParams.get("user") ?? "";
  // One read, so that an answer is of one version.
  const { greeting, inBeta } = flags.current;
  response.writeHead(200, { "content-type": "application/json" });
  response.end(`${JSON.stringify({ greeting, beta: inBeta(user) })}\n`);
});
server.listen(Number(process.env.PORT ?? 3000), "127.0.0.1", () => {
  console.log(`Listening on http://127.0.0.1:${server.address().port}`);
});
