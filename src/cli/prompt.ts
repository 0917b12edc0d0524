import { createInterface } from "node:readline";
import { Writable } from "node:stream";

export function canAsk(): boolean {
  return process.stdin.isTTY === true && process.stderr.isTTY === true;
}

/** Asks on the terminal. Undefined when the input ends first. A `secret` answer is not shown. */
export function ask(question: string, secret = false): Promise<string | undefined> {
  const output = secret ? new Writable({ write: (_chunk, _encoding, done) => done() }) : process.stderr;
  const terminal = createInterface({ input: process.stdin, output, terminal: true });
  if (secret) process.stderr.write(question);
  return new Promise((resolve) => {
    terminal.once("close", () => resolve(undefined));
    terminal.question(secret ? "" : question, (answer) => {
      if (secret) process.stderr.write("\n");
      resolve(answer);
      terminal.close();
    });
  });
}

export async function confirm(question: string): Promise<boolean> {
  return /^y(?:es)?$/i.test((await ask(`${question} [y/N] `))?.trim() ?? "");
}
