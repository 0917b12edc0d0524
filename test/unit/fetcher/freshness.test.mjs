import { afterEach, beforeEach, expect, test, vi } from "vitest";
import { BODY, labFor, O } from "../../helpers/lab.mjs";
import { redirect } from "../../helpers/origin.mjs";

const START = Date.UTC(2030, 0, 15, 12);
const at = (seconds) => new Date(START + seconds * 1000).toUTCString();
const control = (value, rest) => ({ "cache-control": value, ...rest });

beforeEach(() => vi.useFakeTimers({ toFake: ["Date"], now: START }));
afterEach(() => vi.useRealTimers());

test.for([
  [control("max-age=60", { date: at(0) }), 60],
  [control("max-age=60", { date: at(-3600) }), 0],
  [control("max-age=60", { date: at(-21), age: "10" }), 40],
  [control("max-age=60", { date: at(-10), age: "30" }), 30],
  [control("max-age=60", { date: at(3600) }), 60],
  [control("max-age=60", { date: "yesterday" }), 60],
  [control("max-age=60", { age: "7200.0" }), 60],
  [control("max-age=60", { age: "-7200" }), 60],
  [control("max-age=60", { age: "7200;a=b" }), 60],
  [control("max-age=60", { age: "20, 7200" }), 40],
  [control("max-age=60", { age: "9".repeat(400) }), 0],
  [control("max-age=60", { vary: "*" }), 0],
  [control("max-age=60", { vary: "accept, *" }), 0],
  [{ vary: "*" }, 0],
  [control("max-age=60", { vary: "accept-encoding" }), 60],
  [control("immutable"), 0],
  [control("Max-Age=60, IMMUTABLE"), 60],
  [control('max-age="60"'), 60],
  [control("max-age=60.5", { expires: at(60) }), 0],
  [control("max-age=-60"), 0],
  [control("max-age=60, max-age=600"), 60],
  [control('note="max-age=600", max-age=60'), 60],
  [control("s-maxage=600, max-age=60"), 60],
  [control("max-age=60, no-cache"), 0],
  [control('max-age=60, no-cache="set-cookie"'), 60],
  [control("max-age=60", { expires: "0", pragma: "no-cache" }), 60],
  [{ expires: at(60) }, 60],
  [{ expires: at(3660), date: at(3600) }, 60],
  [{ expires: at(60).toUpperCase() }, 60],
  [{ expires: "Tuesday, 15-Jan-30 12:01:00 GMT" }, 60],
  [{ expires: "Tue Jan 15 12:01:00 2030" }, 60],
  [{ expires: at(60), pragma: "no-cache" }, 0],
  ...["0", "-1", "2099", "2099-01-01T00:00:00Z", at(60).replace("GMT", "UTC"), ""].map((expires) => [
    { expires },
    0,
  ]),
])("%j is fresh for %i s", async ([headers, seconds]) => {
  const lab = labFor({ "/a.mjs": { body: BODY, headers } });
  const requestsAt = async (ms) => {
    vi.setSystemTime(START + ms);
    expect(await lab.codeOf(`${O}/a.mjs`)).toBeUndefined();
    return lab.takeRequests().length;
  };
  await requestsAt(0);
  if (seconds > 0) expect(await requestsAt(seconds * 1000 - 1)).toBe(0);
  expect(await requestsAt(seconds * 1000)).toBe(1);
});

test.for([
  ["max-age=10, stale-if-error=1", 10.5, undefined],
  ["max-age=10, stale-if-error=1", 11, "NETWORK"],
  ["no-cache, stale-if-error=5", 4, undefined],
  ["no-cache, stale-if-error=5", 5, "NETWORK"],
  ["max-age=0, stale-if-error=0", 0, "NETWORK"],
  ["max-age=1, must-revalidate, stale-if-error=60", 2, "NETWORK"],
  ["no-cache", 1e6, undefined],
])("in an outage, %s after %d s gives %s", async ([cacheControl, seconds, code]) => {
  const lab = labFor({
    "/a.mjs": { body: BODY, headers: control(cacheControl) },
    "/moved.mjs": redirect("/b.mjs", 302, control(cacheControl)),
    "/b.mjs": { body: BODY, headers: control("max-age=9999999") },
  });
  const urls = [`${O}/a.mjs`, `${O}/moved.mjs`];
  const running = lab.start();
  for (const url of urls) await running.import(url);
  lab.isDown = true;
  vi.setSystemTime(START + seconds * 1000);
  for (const url of urls)
    expect([await running.codeOf(url), await lab.codeOf(url)], url).toEqual([code, code]);
});
