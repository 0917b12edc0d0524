import { hydrateRoot } from "react-dom/client";
import { Page } from "./page.jsx";

hydrateRoot(document, <Page {...JSON.parse(document.body.dataset.page)} />);
