import { Remote, shareModules } from "extmod/client";
import { remoteComponent } from "extmod/server";
import { useContext } from "react";
import { Link, Links, Outlet, Scripts } from "react-router";
import * as theme from "../theme.js";
import { items, Nonce } from "./data.js";
import "../shop.css";

shareModules({ "@acme/theme": theme });

const SHOP = { locale: "en-IE", currency: "EUR", look: "dark" };

export const loader = () => remoteComponent("widget/badge.js", { export: "Badge" });

export default function Root({ loaderData }) {
  const nonce = useContext(Nonce);
  return (
    <html lang="en">
      <head>
        <meta charSet="utf-8" />
        <link rel="icon" href="data:," />
        <Links />
      </head>
      <body>
        <theme.Theme value={SHOP}>
          <nav className="top">
            <Link to="/about" className="bag">
              About
            </Link>
            <Link to="/" className="bag">
              Basket <Remote of={loaderData} props={{ items }} nonce={nonce} />
            </Link>
          </nav>
          <Outlet />
        </theme.Theme>
        <Scripts nonce={nonce} />
      </body>
    </html>
  );
}
