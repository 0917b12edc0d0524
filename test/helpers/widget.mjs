/** A checkout widget as a team writes one, by path in its project. */
export const WIDGET = {
  "package.json": { name: "checkout", peerDependencies: { "@acme/theme": "*" } },
  "tsconfig.json": {
    compilerOptions: { strict: true, noEmit: true, jsx: "preserve", paths: { "@/*": ["./widget/*"] } },
  },
  "widget/cart.tsx": `"use client";
    import { useTotal } from "money";
    import logo from "./art/logo.png";
    import "./base.css";
    import styles from "./cart.module.css";
    import labels from "./labels.json";
    import { store } from "./store";
    import type { CartProps } from "@/props";
    export { store, styles };
    export default function Cart({ total }: CartProps) {
      return <p className={styles.total}><img src={logo} alt="" />{labels.pay} {useTotal(total)}</p>;
    }`,
  "widget/parts/badge.tsx": `"use client";
    import type { CartProps } from "../props.js";
    export { store } from "@/store";
    export const icon = new URL("../art/logo.png", import.meta.url).href;
    export default ({ total }: Pick<CartProps, "total">) => <b>{total}</b>;`,
  "widget/props.ts": "export interface CartProps { total: number; onPay?(id: string): void }",
  "widget/store.ts": "export const store = { items: [] as string[] };",
  "widget/labels.json": { pay: "Pay" },
  "widget/env.d.ts": `declare module "*.module.css" { const names: Record<string, string>; export default names; }
    declare module "*.png" { const url: string; export default url; }`,
  "widget/base.css": '@import "./art/fonts.css"; p { margin: 0 } /*! MIT\n licence */',
  "widget/art/fonts.css": "@font-face { font-family: Shop; src: url(shop.woff2?v=2#x) }",
  "widget/art/shop.woff2": "a font",
  "widget/art/logo.png": "an image",
  "widget/cart.module.css": '.total { composes: box from "./box.module.css"; color: red }',
  "widget/box.module.css": ".box { color: blue }",
  "widget/cart.test.tsx": 'import "vitest"; import "./cart";',
  "widget/notes.md": "Not for hosts.",
  "node_modules/money/index.js": `const React = require("react");
    exports.useTotal = (total) => React.useMemo(() => "$" + total, [total]);`,
};
