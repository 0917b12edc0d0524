import { Remote } from "extmod/client";
import { remoteComponent } from "extmod/server";
import { headers } from "next/headers";
import Link from "next/link";
import { ITEMS } from "./items";
import { Providers } from "./providers";
import "./shop.css";

export const metadata = { title: "Fern & Field" };

export default async function Layout({ children }) {
  // Reading the headers first makes every page dynamic, so nothing is loaded at build time.
  const nonce = (await headers()).get("x-nonce");
  const badge = await remoteComponent("widget/badge.js", { export: "Badge" });
  return (
    <html lang="en">
      <body>
        <Providers>
          <header>
            <strong>Fern &amp; Field</strong>
            <nav>
              <Link href="/care">Plant care</Link>
              <Link href="/">Basket</Link>
              <Remote of={badge} props={{ items: ITEMS }} nonce={nonce} errorFallback={null} />
            </nav>
          </header>
          {children}
        </Providers>
      </body>
    </html>
  );
}
