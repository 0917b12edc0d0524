import { onTestFinished, vi } from "vitest";
import * as prompt from "../../src/cli/prompt.ts";
import { O } from "./lab.mjs";

export const ROOT = `${O}/a.mjs`;
export const DEP = `${O}/dep.mjs`;

export const entryAt = (lab, url) => lab.policy.policy.resources[url];
export const namesAt = (lab, url) => Object.keys(entryAt(lab, url).dependencies);

/** A terminal on which `answer` replies to each question. Gives the questions. */
export function terminal(answer) {
  const questions = [];
  const spies = [
    vi.spyOn(prompt, "canAsk").mockReturnValue(true),
    vi.spyOn(prompt, "ask").mockImplementation(async (question) => {
      questions.push(question);
      return answer(question);
    }),
    vi.spyOn(prompt, "confirm").mockImplementation(async (question) => (await prompt.ask(question)) === "y"),
  ];
  onTestFinished(() => {
    for (const spy of spies) spy.mockRestore();
  });
  return questions;
}
