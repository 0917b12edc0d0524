// A rejection that nothing handles would end the process. While a version is on trial, its own fail that version instead.

import { AsyncLocalStorage } from "node:async_hooks";

interface Catch {
  isOpen: boolean;
  reasons: unknown[];
}

const catches = new AsyncLocalStorage<Catch>();
let open = 0;

function listen(): void {
  process.off("unhandledRejection", onRejection);
  if (open > 0) process.on("unhandledRejection", onRejection);
  else catches.disable();
}

function onRejection(reason: unknown): void {
  const own = catches.getStore();
  if (own?.isOpen) own.reasons.push(reason);
  else if (process.listenerCount("unhandledRejection") === 1) {
    // It is the app's, and Node is to do with it what it would have done.
    process.off("unhandledRejection", onRejection);
    void Promise.reject(reason);
    setImmediate(listen);
  }
}

/** As `work`, but it also fails with a rejection that `work` has left unhandled by its end. Node leaves one for CommonJS that throws. */
export async function withOwnRejections<T>(work: () => Promise<T>): Promise<T> {
  const own: Catch = { isOpen: true, reasons: [] };
  open++;
  listen();
  const [result] = await Promise.allSettled([catches.run(own, work)]);
  await new Promise(setImmediate);
  own.isOpen = false;
  open--;
  listen();
  if (result.status === "rejected") throw result.reason;
  if (own.reasons.length > 0) throw own.reasons[0];
  return result.value;
}
