import { createElement } from "react";
import { hydrateRoot } from "react-dom/client";
import { Page } from "./page.mjs";

hydrateRoot(document, createElement(Page, { refusals: JSON.parse(document.body.dataset.refusals) }));
