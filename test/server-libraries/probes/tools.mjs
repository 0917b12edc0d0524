import { once } from "node:events";

export const LOOPBACK = "127.0.0.1";
export const WHEN = new Date("2024-02-29T12:00:00Z");

/** A library's default export. Each probe loads its own, so that one which cannot load stops no other. */
export const load = async (name) => (await import(name)).default;

/** Gives `work` the port of `server`, which listens for that long. */
export async function listening(server, work) {
  await once(server.listen(0, LOOPBACK), "listening");
  try {
    return await work(server.address().port);
  } finally {
    server.close();
  }
}

/** What `work` throws, as plain data. */
export async function failureOf(work) {
  try {
    return { value: await work() };
  } catch ({ name, message, code }) {
    return { name, message, code };
  }
}
