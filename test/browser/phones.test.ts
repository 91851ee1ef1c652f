import { expect, jest, test } from "@jest/globals";
import type { Page } from "playwright-core";
import { until } from "../support/until.ts";
import { NARROW, photograph, sees, useBrowser } from "./browser.ts";
import { useLocalSystem } from "./system.ts";

jest.setTimeout(120_000);
const system = useLocalSystem();
const open = useBrowser();

const WRONG_BY_MS = 3_600_000;
/** Notes each change of colour by the true clock. */
const WATCH = `{
  const now = Date.now;
  window.paints = [];
  const note = () => paints.push({ colour: document.body.style.backgroundColor, atMs: now() });
  addEventListener("DOMContentLoaded", () => new MutationObserver(note).observe(document.body, { attributeFilter: ["style"] }));
}`;
const WRONG_CLOCK = `{ const now = Date.now; Date.now = () => now() + ${WRONG_BY_MS}; delete Navigator.prototype.vibrate; }`;

const colourOf = (page: Page) => page.evaluate("document.body.style.backgroundColor");
const phones = async () =>
  (await system.fleet.discover("device(category:phone)", { includeOffline: true, includeStatus: true })).results;

test("four pages join as phones, and only the masked seats change colour, on one beat despite a wrong clock", async () => {
  const { fleet } = system;
  const { link } = await fleet.access.invite({ role: "device", uses: 4 });
  const pages: Page[] = [];
  for (const script of ["", "", "", WRONG_CLOCK]) {
    pages.push(await open(link, { viewport: NARROW, prepare: (page) => page.addInitScript(WATCH + script) }));
    await sees(pages.at(-1), "On the fleet");
  }
  await photograph(pages[0], "phone");
  const ids = await Promise.all(pages.map((page) => page.locator("h1").innerText()));
  const statuses = await Promise.all(ids.map((id) => fleet.getDeviceStatus(id)));
  expect(statuses.map(({ status }) => [status.seat_row, status.seat_col].join())).toEqual(["0,0", "0,1", "1,0", "1,1"]);
  expect([statuses[0].functions, statuses[3].functions]).toEqual([
    ["play_tone", "set_screen", "vibrate"],
    ["play_tone", "set_screen"],
  ]);
  expect(statuses[3].clock.offset_ms / WRONG_BY_MS).toBeCloseTo(-1, 2);

  const picture = {
    where: "mask[seat_row][seat_col] == 1",
    bindings: {
      mask: [
        [1, 0],
        [0, 1],
      ],
    },
    fireInMs: 2000,
    onLate: "fire",
  } as const;
  const { counts, fire_at } = await fleet.invokeMany(
    "device(category:phone).function(set_screen)",
    { color: "red" },
    picture,
  );
  expect(counts).toEqual({ succeeded: 2, declined: 2 });
  expect(await Promise.all(pages.map(colourOf))).toEqual(["red", "black", "black", "red"]);
  // Firing on arrival would be 2 s early, and by the wrong clock never. How close they come is for the benchmark.
  for (const page of [pages[0], pages[3]]) {
    const lateMs = (await page.evaluate<number>("paints.find(({ colour }) => colour === 'red').atMs")) - fire_at * 1000;
    expect([lateMs > -250, lateMs < 1500]).toEqual([true, true]);
  }

  await pages[1].getByRole("button", { name: "Allow sound" }).click();
  await pages[1].getByLabel("Row").fill("7");
  await pages[1].keyboard.press("Tab");
  await until("it has moved", async () => (await fleet.getDeviceStatus(ids[1])).status.seat_row === 7);
  await until("it may sound", async () => (await fleet.invoke(`device(${ids[1]}).function(play_tone)`)).success);
  expect(await fleet.invoke(`device(${ids[1]}).function(set_screen)`, { color: "url(x)" })).toMatchObject({
    outcome: "rejected",
  });

  await pages[3].reload();
  await sees(pages[3], "On the fleet");
  expect([await pages[3].locator("h1").innerText(), await colourOf(pages[3])]).toEqual([ids[3], "red"]);

  // A locked screen stops a page's scripts.
  const session = await pages[0].context().newCDPSession(pages[0]);
  await session.send("Debugger.enable");
  await session.send("Debugger.pause");
  await until("the frozen phone is gone", async () => (await phones()).length === 3);
  await session.send("Debugger.resume");
  await until("it is back", async () => (await phones()).length === 4);

  await fleet.access.revokeToken(ids[2]);
  await sees(pages[2], "has been revoked");
  await pages[1].close();
  await until("a closed page has left", async () => (await phones()).length === 2);
  await sees(await open(link), "used up");
});

test("the flashlight is declared once a camera with one has been allowed", async () => {
  // Stands in for a phone's camera.
  const camera = `
    const track = Object.assign(new EventTarget(), { getCapabilities: () => ({ torch: true }), applyConstraints: async (asked) => (window.asked = asked) });
    navigator.mediaDevices.getUserMedia = async () => ({ getVideoTracks: () => [track] });`;
  const { link } = await system.fleet.access.invite({ role: "device", ids: ["torch-*"] });
  const page = await open(link.replace("#", "?row=3&col=4#"), { prepare: (each) => each.addInitScript(camera) });
  await page.getByRole("button", { name: "Allow the flashlight" }).click();
  const selector = "device(torch-*, location:hall/row-3).function(set_flashlight)";
  await until("it has the function", async () => (await system.fleet.discover(selector)).matched);
  await system.fleet.invoke(selector, { on: true });
  expect(await page.evaluate("asked")).toEqual({ advanced: [{ torch: true }] });
});

test("an invite to another role than device signs in to the console, and not under a phone's name", async () => {
  const page = await open((await system.fleet.access.invite({ role: "viewer" })).link);
  await sees(page, "viewer in default");
  expect(await page.locator("aside footer strong").innerText()).toMatch(/^console/);
});
