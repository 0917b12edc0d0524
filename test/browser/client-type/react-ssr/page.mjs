// Rendered on both sides. Only the server passes `components`: the browser gets each from its script.
import { ExtmodSuspense } from "extmod/client";
import { createElement as h } from "react";

function Slot({ name, component, refusal }) {
  if (refusal) return h("p", { role: "alert" }, `The ${name} was refused: ${refusal}`);
  return h(ExtmodSuspense, {
    component,
    fallback: h("p", null, `Loading the ${name}…`),
    errorFallback: h("p", { role: "alert" }, `The ${name} is out of order.`),
  });
}

export function Page({ components = {}, refusals }) {
  const slot = (name) => h(Slot, { name, component: components[name], refusal: refusals[name] });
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
    h(
      "body",
      { "data-refusals": JSON.stringify(refusals) },
      h("h1", null, "Remote components"),
      slot("counter"),
      slot("greeting"),
    ),
  );
}
