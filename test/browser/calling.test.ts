import { describe, expect, jest, test } from "@jest/globals";
import { fromBinary } from "@bufbuild/protobuf";
import { RawJson } from "fleetcall";
import { rpc } from "fleetcall/edge";
import type { Page } from "playwright-core";
import { BroadcastRequestSchema } from "../../proto/gen/fleetcall/v1/broadcast_pb.ts";
import { until } from "../support/until.ts";
import { counts, factsIn, press, sees, snapshot } from "./browser.ts";
import { useConsole, WIDTHS } from "./widths.ts";

jest.setTimeout(120_000);
const { system, device, visit } = useConsole();

const picker = (page: Page) => page.getByRole("combobox", { name: "Function" });
const selectorOf = (page: Page) => page.getByRole("combobox", { name: "Selector" }).inputValue();

async function question(page: Page) {
  await page.getByRole("dialog").waitFor();
  return factsIn(page.getByRole("dialog"));
}

/** Presses a button that starts an operation, and gives that operation once the page shows it. */
async function started(page: Page, button: string) {
  const from = page.url();
  await press(page, button);
  await page.waitForURL((url) => url.href !== from && url.hash.startsWith("#/operations/"));
  return system.fleet.getOperation(page.url().split("/").at(-1));
}

describe.each(WIDTHS)("on a $width screen", ({ width, viewport }) => {
  test("a halted rollout is repeated where it did not run, at its own pace", async () => {
    const [runs, held] = [[], []];
    for (const n of [1, 2, 3, 4, 5]) {
      const handler = async () => {
        runs.push(n);
        if (n === 1) throw new Error("The disk is full.");
        await new Promise((release) => held.push(release));
      };
      await device({ id: `${width}-pump-${n}`, status: { bar: n }, functions: { upgrade: rpc({ handler }) } });
    }
    const selector = `device(${width}-pump-*).function(upgrade)`;
    const first = await system.fleet.invokeMany(selector, new RawJson('{"version":2.10}'), {
      ...{ where: "bar < most", bindings: { most: 5 }, llmReasoning: "Patch day" },
      ...{ maxConcurrency: 1, maxFailures: 0, timeoutMs: 90_000 },
    });
    const page = await visit(`operations/${first.correlation_id}`, { viewport });
    await press(page, "Again on the 4 that did not run…");
    expect(await question(page)).toMatchObject({
      Function: "upgrade",
      Selector: selector,
      Params: '{"version":2.10}',
      Targets: expect.stringMatching(/^4\n/),
      Where: "bar < most",
      "At once": "1 target",
      Halts: "at the first failure",
    });
    await snapshot(page, "again");
    expect(await started(page, "Send it")).toMatchObject({
      ...{ candidates: 4, where: "bar < most", bindings: { most: 5 }, reason: "Patch day" },
      ...{ max_concurrency: 1, max_failures: 0, timeout: 90 },
    });
    for (const n of [2, 3, 4]) {
      const release = await until("the next one runs", () => held.shift());
      expect(runs.at(-1)).toBe(n);
      release();
    }
    await sees(page, "Finished");
    expect(runs).toEqual([1, 2, 3, 4]);

    await page.goBack();
    await press(page, "Again on the 4 that did not run…");
    await sees(page, "will run a second time");
  });

  test("a repeat keeps a firing time that is still ahead", async () => {
    await device({ id: `${width}-bell`, functions: { ring: rpc({ handler() {} }) } });
    const options = { fireInMs: 600_000, queueForMs: 300_000 };
    const first = await system.fleet.broadcast(`device(${width}-bell).function(ring)`, {}, options);
    const page = await visit(`operations/${first.correlation_id}`, { viewport });
    await press(page, "Cancel");
    await press(page, "Again on the 1 that did not run…");
    expect(await question(page)).toMatchObject({ Fires: expect.stringMatching(/^at /) });
    const { fire_at, queue_until } = await started(page, "Send it");
    expect(fire_at).toBeCloseTo(first.fire_at, 0);
    expect(queue_until).toBeLessThan(fire_at);
  });

  test("a confirmation names its call, ends with its page or its form, and covers no later target", async () => {
    const runs = [];
    const purge = rpc({ labels: { safety: "critical" }, handler: (params) => void runs.push(params) });
    const tank = (n: number) => device({ id: `${width}-tank-${n}`, functions: { purge } });
    await Promise.all([tank(1), tank(2)]);
    const selector = `device(${width}-tank-*).function(purge)`;
    const address = `call?selector=${selector}&params={"litres":1.50}&max_concurrency=1&max_failures=2`;
    const page = await visit(address, { viewport });
    await sees(page, "2 targets");
    // The second tap of a double tap, and then an Enter that is held down.
    await page.evaluate(`new MutationObserver((_, observer) => {
      document.querySelector("dialog .danger").click();
      observer.disconnect();
    }).observe(document.body, { childList: true })`);
    await page.getByRole("button", { name: "Send" }).focus();
    await page.keyboard.down("Enter");
    await page.locator("dialog .danger:enabled").focus();
    await page.keyboard.down("Enter");
    await page.keyboard.up("Enter");
    expect(await question(page)).toEqual({
      Function: "purge",
      Selector: selector,
      Params: '{"litres":1.50}',
      Targets: "2",
      "At once": "1 target",
      Halts: "after more than 2 failures",
    });
    await snapshot(page, "confirmation");
    const endings = [
      () => page.goBack(),
      () => page.evaluate("location.hash += '&timeout=5s'"),
      () =>
        page.getByLabel("Where").evaluate((box) => ((box["value"] = "true"), box.dispatchEvent(new Event("input")))),
    ];
    for (const end of endings) {
      await end();
      await counts(page, "dialog", 0);
      await page.goto(`${system.gateway}/#/${address}`);
      await press(page, "Send");
      await question(page);
    }

    await tank(3);
    await press(page, "Send it");
    await sees(page, /3 targets.*Nothing was sent/);
    await page.goto(`${system.gateway}/#/device/${width}-tank-1`);
    await page.getByText("purge", { exact: true }).click();
    await page.getByRole("form", { name: "purge" }).getByRole("button", { name: "Call" }).click();
    expect(await question(page)).toMatchObject({ Selector: `device(${width}-tank-1).function(purge)`, Params: "{}" });
    await page.goBack();
    await counts(page, "dialog", 0);

    await press(page, "Send");
    expect(await question(page)).toMatchObject({ Targets: "3" });
    expect(runs).toEqual([]);
    await press(page, "Send it");
    await sees(page, "3 succeeded");
    expect(runs).toEqual(Array(3).fill({ litres: 1.5 }));
  });

  test("a question does not open on another page, if the count was slow", async () => {
    const vent = rpc({ labels: { safety: "critical" }, handler() {} });
    await device({ id: `${width}-flue`, functions: { vent } });
    const page = await visit(`call?selector=device(${width}-flue).function(vent)`, { viewport });
    await sees(page, "1 target");
    const waiting = [];
    let isSlow = true;
    await page.route("**/Discover", (route) => (isSlow ? waiting.push(route) : route.continue()));
    await press(page, "Send");
    await until("the count has begun", () => waiting.length >= 3);
    await page.goBack();
    await page.getByRole("heading", { name: "Fleet" }).waitFor();
    isSlow = false;
    await Promise.all(waiting.map((route) => route.continue()));
    await page.getByLabel("Search").fill(`${width}-flue`);
    await sees(page, /^1 device$/);
    expect(await page.locator("dialog").count()).toBe(0);
  });

  test("Call these… opens on the picker, with no more devices than the page listed", async () => {
    const runs = [];
    const lamp = (id: string, room: string, watts: number, name = "dim") => {
      const functions = { [name]: rpc({ handler: () => void runs.push(id) }), blink: rpc({ handler() {} }) };
      const events = name === "flood" ? { burnt_out: {} } : {};
      return device({ id: `${width}-${id}`, labels: { site: width, room }, status: { watts }, functions, events });
    };
    const [, , cellar] = await Promise.all([
      lamp("a", "Attic", 60),
      lamp("b", "Attic", 5),
      lamp("c", "Cellar", 60),
      lamp("d", "Yard", 60, "flood"),
    ]);
    const page = await visit(`fleet?selector=device(site:${width})&search=attic&where=watts > 10`, { viewport });
    await press(page, "Call these…");
    await counts(page, 'option:text-is("dim")', 1);
    expect(await picker(page).locator("option").allInnerTexts()).toEqual(["Choose a function…", "blink", "dim"]);
    await counts(page, "[role=alert]", 0);
    expect(await page.getByRole("button", { name: "Send" }).isDisabled()).toBe(true);
    await snapshot(page, "call-these", true);
    await picker(page).selectOption("dim");
    expect(await started(page, "Send")).toMatchObject({
      selector: `device([${width}-a]).function(dim)`,
      where: "watts > 10",
    });
    await sees(page, "1 succeeded");
    expect(runs).toEqual(["a"]);

    await page.goto(`${system.gateway}/#/fleet?selector=device(site:${width}).function(*)`);
    await press(page, "Call these…");
    await counts(page, 'option:text-is("flood")', 1);
    expect(await page.getByRole("button", { name: "Send" }).isDisabled()).toBe(true);
    await picker(page).selectOption("flood");
    expect(await selectorOf(page)).toBe(`device(site:${width}).function(flood)`);
    await picker(page).selectOption("blink");
    expect(await selectorOf(page)).toBe(`device(site:${width}).function(blink)`);

    // All four can blink, and each of these lists only one of them.
    const callThese = async (member: string) => {
      await page.goto(`${system.gateway}/#/fleet?selector=device(site:${width}).${member}`);
      await press(page, "Call these…");
    };
    for (const member of ["event(burnt_*)", "function(flood)"]) {
      await callThese(member);
      await picker(page).selectOption("blink");
      expect(await selectorOf(page)).toBe(`device([${width}-d]).function(blink)`);
      expect(await picker(page).locator("option").allInnerTexts()).toEqual(["blink", "flood"]);
    }
    await sees(page, "limited to 1 device with flood");
    await snapshot(page, "call-limited", true);
    for (const member of ["function(fl*)", "function([flood,fade])"]) {
      await callThese(member);
      await picker(page).selectOption("flood");
      await sees(page, /^1 target$/);
      expect(await picker(page).locator("option").allInnerTexts()).toEqual(["flood"]);
    }

    await cellar.stop();
    await page.goto(`${system.gateway}/#/call?selector=device(site:${width})&where=wats > 10`);
    await sees(page, /could not be evaluated on 4 devices, such as .*wats/);
    await page.getByRole("combobox", { name: "Selector" }).fill(`device(site:${width}).function(dim)`);
    await sees(page, /^2 targets$/);
    await page.getByText("Roll out, or wait").click();
    await page.getByLabel("Queue for").fill("1m");
    await sees(page, /^3 targets$/);
    await sees(page, /queued:.*1 offline/);
    await sees(page, /could not be evaluated on 3 devices, such as .*wats/);
    await snapshot(page, "call-queued", true);
  });

  test("a call's form comes from the schema, and sends what was typed", async () => {
    const properties = {
      program: { type: "string", description: "The name on the display." },
      celsius: { type: "number", minimum: -20, maximum: 250 },
      batch: { type: "integer" },
      fan: { type: "boolean", default: true },
      rack: { enum: ["top", "bottom"] },
      steps: { type: "array" },
    };
    const params = { type: "object", properties, required: ["program", "celsius"] };
    const secret = { type: "object", properties: { pin: { type: "string", writeOnly: true } } };
    const functions = {
      bake: rpc({ description: "Heat up and run a program.", timeoutMs: 120_000, params, handler() {} }),
      unlock: rpc({ params: secret, handler() {} }),
    };
    await device({ id: `${width}-oven`, functions });
    const page = await visit(`call?selector=device(${width}-oven)`, { viewport });
    await picker(page).selectOption("unlock");
    await page.getByLabel("pin").fill("x4711");
    await page.getByLabel("Reason").fill("Lunch");
    await page.waitForURL(/Lunch/);
    expect(page.url()).not.toContain("x4711");

    await picker(page).selectOption("bake");
    await sees(page, "The name on the display.");
    expect(await page.getByLabel("Timeout").getAttribute("placeholder")).toBe("120s");
    await press(page, "Send");
    await sees(page, "program is required.");
    await page.getByLabel("program", { exact: true }).fill("007");
    await page.getByLabel("celsius").fill("2,5");
    await press(page, "Send");
    await sees(page, "celsius must be a number");
    await page.getByLabel("celsius").fill("-2.10");
    await counts(page, "[role=alert]", 0);
    await page.getByLabel("batch").fill("9007199254740993");
    expect(await page.getByLabel("fan").innerText()).toContain("default: true");
    await page.getByLabel("fan").selectOption("false");
    await page.getByLabel("rack").selectOption("top");
    await press(page, "Edit as JSON");
    const json = '{"program":"007","celsius":-2.10,"batch":9007199254740993,"fan":false,"rack":"top"';
    expect(await page.getByLabel("Params").inputValue()).toBe(`${json}}`);
    await page.getByLabel("Params").fill(`${json},"steps":[1.0]}`);
    await press(page, "Edit in the form");
    expect(await page.getByLabel("steps").inputValue()).toBe("[1.0]");
    await snapshot(page, "call-form", true);

    await page.getByText("Repeat", { exact: true }).click();
    for (const [label, enter, value] of [
      ["Runs", "fill", "3"],
      ["Bindings", "fill", '{"most":5}'],
      ["If late", "selectOption", "fire"],
    ]) {
      await page.getByLabel(label)[enter](value);
      await press(page, "Send");
      await page.getByRole("alert").getByText(`"${label}"`).waitFor();
      await page.getByLabel(label)[enter]("");
    }

    const [request] = await Promise.all([page.waitForRequest("**/Broadcast"), started(page, "Send")]);
    const { spec } = fromBinary(BroadcastRequestSchema, request.postDataBuffer());
    expect([spec.paramsJson, spec.timeoutMs]).toEqual([`${json},"steps":[1.0]}`, undefined]);
  });
});
