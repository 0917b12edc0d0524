// Follows the shared discount. While no version of it may be used, it sells at the list price.
import { createServer } from "node:http";
import { live } from "extmod";

const discount = await live("shared/discount.mjs", { interval: 1000 });

function price() {
  try {
    return 100 - discount.current.percent;
  } catch (error) {
    if (error.code !== "REVOKED") throw error;
    return 100;
  }
}

const server = createServer((_request, response) => response.end(`${price()}\n`));
server.listen(Number(process.env.PORT ?? 3000), "127.0.0.1", () => {
  console.log(`Listening on http://127.0.0.1:${server.address().port}`);
});
