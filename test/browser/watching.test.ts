import { describe, expect, jest, test } from "@jest/globals";
import { rpc } from "fleetcall/edge";
import type { Page } from "playwright-core";
import { runCli } from "../support/cli.ts";
import { scratchFolders } from "../support/scratch.ts";
import { until } from "../support/until.ts";
import { counts, factsIn, press, sees, snapshot } from "./browser.ts";
import { useConsole, WIDTHS } from "./widths.ts";

jest.setTimeout(120_000);
const { system, device, visit } = useConsole();
const scratch = scratchFolders();

const lists = (page: Page, ids: string[]) =>
  until(`it lists ${ids}`, async () => String(await page.locator(".rows strong").allInnerTexts()) === String(ids));

describe.each(WIDTHS)("on a $width screen", ({ width, viewport }) => {
  test("the fleet is searched and filtered, has chosen columns, and says what is offline", async () => {
    const [a, b, c] = ["a", "b", "c"].map((letter) => `${width}-rover-${letter}`);
    const status = (battery: number) => ({
      battery,
      arm: { angle: 12.5 },
      "fw-version": "2.10",
      mode: "charging at the dock",
    });
    await device({
      id: a,
      identity: { manufacturer: "Acme", year: 2020 },
      labels: { site: width, name: "Big Bertha" },
      status: status(81),
    });
    await device({ id: b, labels: { site: width, tags: ["spare", "muddy"] }, status: status(17) });
    await (await device({ id: c, labels: { site: width }, status: { battery: 3 } })).stop();
    const page = await visit(`fleet?selector=device(site:${width})`, { viewport });
    await sees(page, "1 offline");
    await page
      .getByRole("link", { name: c })
      .getByText(/last seen \d\d:\d\d/)
      .waitFor();

    const [search, where] = [page.getByLabel("Search"), page.getByLabel("Where")];
    for (const [words, ids] of [
      ["bertha ROVER", [a]],
      ["mud", [b]],
      ["acme", [a]],
      ["Tags:mud", [b]],
      ["name=big", [a]],
      ["tags", []],
      ["spare", [b]],
      ['") || true', []],
      ["rover", [a, b, c]],
    ] as [string, string[]][]) {
      await search.fill(words);
      await lists(page, ids);
    }
    await where.fill("battery = 3");
    await sees(page, "position 8");
    expect(await page.getByRole("button", { name: "Call these…" }).isDisabled()).toBe(true);
    await where.fill("arm.angle > 10");
    await sees(page, new RegExp(`Where could not be evaluated on 1 device, such as ${c}: .*arm`));
    await snapshot(page, "fleet-where-failure", true);
    await where.fill("battery < 20 || false");
    await lists(page, [b, c]);
    await page.getByLabel("Online only").check();
    await sees(page, "1 offline, not shown");
    await lists(page, [b]);

    await press(page, "Columns");
    for (const path of ["battery", "arm.angle", "fw-version", "mode"]) await page.getByLabel(path).check();
    await counts(page, ".cell", 4);
    await snapshot(page, "fleet-chooser", true);
    await page.goto(`${system.gateway}/#/fleet?search=${width}-rover`);
    await page.reload();
    await counts(page, ".cell", 12);
    const cells = (id: string) => page.getByRole("link", { name: id }).locator(".cell > span").allInnerTexts();
    expect(await cells(a)).toEqual(["81", "12.5", "2.10", "charging at the dock"]);
    expect(await cells(c)).toEqual(["3", "–", "–", "–"]);
    await snapshot(page, "fleet-columns", true);

    if (width === "wide") return;
    await page.setViewportSize({ ...viewport, height: 664 });
    const lastRow = page.getByRole("link", { name: c });
    await lastRow.evaluate((row) => row.scrollIntoView({ block: "end" }));
    const [row, stop] = await Promise.all([lastRow.boundingBox(), page.locator(".estop").boundingBox()]);
    expect(row.y + row.height).toBeLessThan(stop.y);
    await snapshot(page, "stop-bar");
  });

  test("an operation shows its results first, as lines, and its reason and limits", async () => {
    const stdout = "Filesystem  Size  Use%\n/dev/root    29G   41%\n/dev/sda1   1.8T   97%";
    for (const n of [1, 2, 3]) {
      const handler = () => (n === 3 ? Promise.reject(new Error("df: /mnt: stale\nexit 1")) : { stdout, exit_code: 0 });
      await device({ id: `${width}-host-${n}`, status: { n }, functions: { disk: rpc({ handler }) } });
    }
    const options = {
      where: "n > 1",
      maxConcurrency: 2,
      maxFailures: 1,
      llmReasoning: "The backup failed last night.",
    };
    const { correlation_id } = await system.fleet.invokeMany(`device(${width}-host-*).function(disk)`, {}, options);
    const page = await visit(`operations/${correlation_id}`, { viewport });
    await sees(page, "Reason: The backup failed last night.");
    expect(await factsIn(page.getByRole("region", { name: "The call" }))).toMatchObject({
      "At once": "2 targets",
      Halts: "after more than 1 failure",
    });
    const rows = page.locator(".card").first().locator("tbody tr");
    expect(await rows.allInnerTexts()).toEqual([
      expect.stringContaining("df: /mnt: stale\nexit 1"),
      expect.stringContaining(stdout),
      expect.stringContaining("declined"),
    ]);
    await snapshot(page, "operation-results", true);
  });

  test("a device's page has its own recent calls, and plots its numbers as they change", async () => {
    const [id, status] = [`${width}-boiler-1`, { celsius: 20, pump: { rpm: 900 }, mode: "eco" }];
    const heat = rpc({ handler: ({ to }) => void (status.celsius = to) });
    await device({ id, status: () => ({ ...status }), functions: { heat } });
    await device({
      id: `${width}-boiler-2`,
      functions: { heat: rpc({ handler: () => Promise.reject(new Error("No.")) }) },
    });
    await system.fleet.invoke(`device(${width}-boiler-2).function(heat)`, { to: 99 });
    await system.fleet.invokeMany(
      `device(${width}-boiler-*).function(heat)`,
      { to: 40 },
      { llmReasoning: "Frost tonight" },
    );
    const page = await visit(`device/${id}`, { viewport });
    await page.getByRole("img", { name: "pump.rpm: steady" }).waitFor();
    await page.getByText("heat", { exact: true }).first().click();
    await page.getByLabel("Params").fill('{"to": 65}');
    await press(page, "Call");
    await page.getByRole("img", { name: /celsius: \d+ to 65/ }).waitFor();
    await counts(page, ".trend", 2);
    await counts(page, "[aria-label='Recent calls'] tbody tr", 2);
    const [latest, earlier] = await page.locator("[aria-label='Recent calls'] tbody tr").allInnerTexts();
    expect(latest).toMatch(/heat \{"to":65\}[^]*succeeded/);
    expect(earlier).toMatch(/to 2 targets[^]*Frost tonight[^]*succeeded/);
    expect(earlier).not.toContain("failed");
    await snapshot(page, "device-calls", true);
  });

  test("an invite's join command is copied, and works", async () => {
    const page = await visit("access", { viewport, permissions: ["clipboard-read", "clipboard-write"] });
    // As on a page that is served over plain HTTP.
    if (width === "narrow") await page.evaluate("navigator.clipboard.writeText = undefined");
    await press(page, "Make the invite");
    await press(page, "Copy the command");
    await sees(page, "Copied.");
    await snapshot(page, "invite", true);
    const [program, ...args] = (await page.evaluate<string>("navigator.clipboard.readText()")).split(" ");
    expect([program, args[0]]).toEqual(["fleetcall", "join"]);
    expect(await runCli(args, { env: { FLEETCALL_HOME: scratch() } })).toMatchObject({ code: 0 });
  });
});
