// Rendered on both sides. Only the server passes `counter`: the browser gets it from its script.
import { ExtmodSuspense } from "extmod/client";
import { createElement as h } from "react";

export function Page({ counter, problem }) {
  const remote = problem
    ? h("p", { role: "alert" }, `The counter was refused: ${problem}`)
    : h(ExtmodSuspense, { component: counter, fallback: h("p", null, "Loading the counter…") });
  return h(
    "html",
    { lang: "en" },
    h(
      "head",
      null,
      h("meta", { charSet: "utf-8" }),
      h("title", null, "extmod"),
      h("link", { rel: "icon", href: "data:," }),
    ),
    h("body", { "data-problem": problem }, h("h1", null, "A remote component"), remote),
  );
}
