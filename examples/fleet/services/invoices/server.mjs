// Imports the shared discount once. Its policy has it shut down when that code is revoked.
import { createServer } from "node:http";
import { percent } from "shared/discount.mjs";

const server = createServer((_request, response) => response.end(`Discount: ${percent}%\n`));
process.on("SIGTERM", () => server.close(() => console.log("Closed.")));
server.listen(Number(process.env.PORT ?? 3001), "127.0.0.1", () => {
  console.log(`Listening on http://127.0.0.1:${server.address().port}`);
});
