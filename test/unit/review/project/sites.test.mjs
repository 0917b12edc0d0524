import { expect, test } from "vitest";
import { sitesIn } from "../../../../src/review/project/sites.ts";

test("a call of remoteComponent from extmod/server loads a client module", () => {
  const sites = sitesIn(`import { remoteComponent as remote } from "extmod/server";
    import { remoteComponent } from "another-package";
    // remote("commented");
    remoteComponent("foreign");
    export default async ({ name }) => <Remote of={await remote("cart", { export: "Cart" })} next={await remote(name)} />;`);
  expect(sites.filter(({ form }) => form === "extmod()")).toMatchObject([
    { specifier: "cart", type: "client" },
    { specifier: undefined, type: "client" },
  ]);
});
