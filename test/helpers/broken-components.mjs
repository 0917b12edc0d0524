import path from "node:path";
import { expect } from "vitest";
import { clickUntil } from "./browser.mjs";
import { messageBundle } from "./signing.mjs";

const OUT_OF_ORDER = "The counter is out of order.";
const THROW = 'throw new Error("broken");';
const inRender = (code) => (source) => source.replace("  return (", `  ${code}\n$&`);

/** What a publisher may do to the counter of an example, and what its slot then says. */
const BREAKS = [
  { kind: "syntax-error", edit: (source) => `${source}export const = ;` },
  { kind: "top-level-throw", edit: (source) => source + THROW },
  { kind: "first-render", edit: inRender(THROW) },
  { kind: "after-a-click", edit: inRender(`if (count > 0) ${THROW}`), needsClick: true },
  {
    kind: "effect",
    edit: (source) =>
      inRender(`useEffect(() => { ${THROW} });`)(source.replace("{ useState }", "{ useEffect, useState }")),
  },
  { kind: "missing-export", edit: (source) => source.replace("export default", "export") },
  { kind: "no-component", edit: () => "export default 42;" },
  { kind: "denied-import", edit: (source) => `${source}import "node:fs";`, says: "DEPENDENCY_DENIED" },
];

/** Publishes each broken counter and then the good one, and has `show` bring each to the page. */
export async function breakEachWay({ page, project, file, name, show }) {
  const good = project.read(file);
  const publish = async (source) => {
    project.write(file, source);
    project.write(
      `${file}.sigstore.json`,
      messageBundle(source, { privateKey: project.read("publisher.key") }),
    );
    await show();
  };
  const alert = page.locator("p[role=alert]").filter({ hasText: "The counter" });
  for (const { kind, edit, needsClick, says = OUT_OF_ORDER } of BREAKS) {
    await publish(edit(good));
    if (needsClick) await page.getByRole("button", { name: "Count: 0" }).click();
    expect(await alert.textContent(), kind).toContain(says);
    await page.getByRole("textbox", { name: "Your name" }).fill(kind);
    await page.getByText(`Hello, ${kind}!`).waitFor();
    if (process.env.TEST_SLOT_PICTURES)
      await page.screenshot({
        path: path.join(process.env.TEST_SLOT_PICTURES, `${name}-${kind}.png`),
        clip: { x: 0, y: 0, width: 420, height: 170 },
      });

    await publish(good);
    await clickUntil(page, "Count: 0", "Count: 1");
    expect(await alert.count(), kind).toBe(0);
  }
}
