// What every host of examples/widget must do.

import path from "node:path";
import { expect } from "vitest";
import { clickHydrated, holdScripts, openPage, until, watchLayout } from "./browser.mjs";

const cartIn = (page) => page.getByRole("region", { name: "Your order" });
const badgeIn = (page) => page.getByLabel("Items in your cart");

/** What shows that the CSS module, Tailwind's output, the image and the font have all arrived. */
async function expectStyled(page) {
  const look = await cartIn(page).evaluate(async (cart) => [
    getComputedStyle(cart).borderRadius,
    getComputedStyle(cart.querySelector("li")).display,
    await cart
      .querySelector("img")
      .decode()
      .then(() => "image"),
    (await document.fonts.load("600 24px Fraunces")).length > 0,
  ]);
  expect(look).toEqual(["16px", "flex", "image", true]);
}

async function photograph(page, name) {
  const folder = process.env.TEST_SLOT_PICTURES;
  if (folder) await page.screenshot({ path: path.join(folder, `${name}.png`) });
}

/** Adds one of the first item, which the badge must count too. */
async function addOne(page, count) {
  await clickHydrated(page.getByRole("button", { name: /^One more/ }).first());
  await badgeIn(page)
    .filter({ hasText: String(count) })
    .waitFor();
}

/**
 * `currency` comes from the host's context, and `note` is the child that it passes. `away` names a link to another
 * page of the app. Gives the page, after a payment.
 */
export async function checkOut(context, { name, url, currency, note, away }) {
  const { page: plain } = await openPage(context, { javaScriptEnabled: false });
  await plain.goto(url);
  expect(await cartIn(plain).innerText()).toMatch(new RegExp(`${note}.*Pay ${currency}`, "s"));
  const unscripted = await cartIn(plain).boundingBox();
  await photograph(plain, `${name}-no-script`);

  const { page, problems } = await openPage(context);
  const [shifts, arrive, scripts] = [await watchLayout(page), await holdScripts(page), []];
  page.on("request", (request) => /extmod\/\w+\.js/.test(request.url()) && scripts.push(request.url()));
  const response = await page.goto(url, { waitUntil: "commit" });
  expect(response.headers()["content-security-policy"]).toMatch(/script-src 'nonce-/);
  // The host hydrates while the widget's script is late.
  await until(
    page,
    'Object.keys(document.querySelector("main") ?? {}).some((key) => key.startsWith("__reactProps"))',
  );
  await page.evaluate('window.fromServer = document.querySelector("section")');
  await expectStyled(page);
  expect(await cartIn(page).boundingBox()).toEqual(unscripted);
  arrive();
  await until(
    page,
    'Object.keys(document.querySelector("section")).some((key) => key.startsWith("__reactProps"))',
  );
  expect([await page.evaluate("fromServer.isConnected"), await shifts()]).toEqual([true, 0]);
  await addOne(page, 5);
  expect(new Set(scripts).size).toBe(scripts.length);

  if (away) {
    await page.getByRole("link", { name: away }).click();
    await cartIn(page).waitFor({ state: "detached" });
    await page.goBack();
    await addOne(page, 6);
    expect(await page.evaluate("Boolean(window.fromServer)")).toBe(true);
    // This document has never had the cart, which now comes by a client-side navigation.
    await page.goto(new URL(await page.getByRole("link", { name: away }).getAttribute("href"), url).href);
    await clickHydrated(page.getByRole("link", { name: "Basket" }));
  } else {
    await page.goto("about:blank");
    await page.goBack();
  }
  await addOne(page, 5);
  await expectStyled(page);
  await page.getByRole("button", { name: /^Pay/ }).click();
  await page.getByText(/^Paid\. Your order is #\d+/).waitFor();
  await photograph(page, `${name}-paid`);
  expect(problems).toEqual([]);
  return { page, problems };
}

export const NEXT_SHOP = { currency: "£", note: "Your plants arrive on", away: "Plant care" };
