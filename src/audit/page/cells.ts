import { parseHash } from "../lookup.js";
import { button, type Child, html } from "./dom.js";

const SHORT_HASH = 15;

/** On a narrow screen a row is a card, which shows `label` because it has no column headings. */
export function cell(label: string, className: string, ...children: Child[]): HTMLElement {
  const element = html("td", className, ...children);
  element.dataset.label = label;
  return element;
}

export function timeCell(label: string, time: string): HTMLElement {
  return cell(label, "hash", time);
}

/** A short hash that opens to each whole one, with a button that copies its SRI form. */
export function hashView(
  integrity: string,
  { sha256, sha512 }: { sha256?: string; sha512?: string } = {},
): HTMLElement {
  const others = [
    ["SHA-256", sha256],
    ["SHA-384", integrity.startsWith("sha384") ? parseHash(integrity)?.hex : undefined],
    ["SHA-512", sha512],
  ];
  const whole = html("code", "", integrity);
  const lines = others.flatMap(([name = "", hex]) => {
    const code = html("code", "", hex ?? "");
    return hex === undefined
      ? []
      : html("div", "", html("span", "quiet", `${name} `), copyButton(code, name), code);
  });
  const details = html(
    "details",
    "",
    html("summary", "", `${integrity.slice(0, SHORT_HASH)}…`),
    whole,
    ...lines,
  );
  return html("div", "hash hash-view", details, copyButton(whole, "hash"));
}

function copyButton(code: HTMLElement, name: string): HTMLElement {
  const element = button("Copy", async () => {
    try {
      await navigator.clipboard.writeText(code.textContent ?? "");
      element.textContent = "Copied";
      setTimeout(() => element.replaceChildren("Copy"), 1500);
    } catch {
      // A page that came over plain http has no clipboard, so the text is selected instead.
      code.closest("details")?.setAttribute("open", "");
      getSelection()?.selectAllChildren(code);
    }
  });
  element.title = `Copy the ${name}`;
  return element;
}
