import { readFileSync } from "node:fs";
import { afterEach, beforeAll, expect, jest, test } from "@jest/globals";
import { connect } from "fleetcall";
import { binary, type Device, event, rpc, startDevice } from "fleetcall/edge";
import { CLI_PATH } from "../support/cli.ts";
import { usePrograms } from "../support/programs.ts";
import { codeOf } from "../support/tokens.ts";
import { until } from "../support/until.ts";
import { counts, factsIn, photograph, press, sees, useBrowser } from "./browser.ts";
import { useLocalSystem } from "./system.ts";

jest.setTimeout(120_000);
const startProgram = usePrograms();
const system = useLocalSystem();
const open = useBrowser();
const devices: Device[] = [];
beforeAll(() => startProgram(process.execPath, [CLI_PATH, "simulate"], system).printed(/devices/));
afterEach(() => Promise.all(devices.splice(0).map((device) => device.stop())));

async function device(definition, connection = system.connection) {
  devices.push(await startDevice(definition, { ...connection, onConnection() {} }));
  return devices.at(-1);
}

async function signedIn(path = "", options = {}) {
  const page = await open(await system.newLink(), options);
  await sees(page, "Sign out");
  if (path) await page.goto(`${system.gateway}/#/${path}`);
  return page;
}

async function agent(name: string, options = {}) {
  const { token } = await system.fleet.access.createToken(name, { role: "agent", ...options });
  const connection = { ...system.connection, token };
  return { token, connection, fleet: connect(connection) };
}

test("the link of `up` signs in, and a selector is narrowed by facets, completed and corrected", async () => {
  const page = await open(system.firstLink);
  await sees(page, "40 devices");
  expect(page.url()).not.toContain("fcj1");
  await photograph(page, "fleet");

  const box = page.getByRole("combobox");
  await page.getByRole("group", { name: "category" }).getByRole("button", { name: /robot/ }).click();
  await counts(page, ".rows a", 5);
  expect(await box.inputValue()).toBe("device(category:robot)");
  await page.waitForURL(/category%3Arobot/);
  await page.reload();
  await counts(page, ".rows a", 5);

  await page.keyboard.press("/");
  await box.fill("");
  for (const [typed, offer] of [
    ["dev", "device("],
    ["cat", "category:"],
    ["ca", "camera"],
  ]) {
    await page.keyboard.type(typed);
    await page.getByRole("option", { name: offer }).waitFor();
    await page.keyboard.press("ArrowDown");
    if (offer === "camera") await photograph(page, "completion");
    await page.keyboard.press("Enter");
  }
  expect(await box.inputValue()).toBe("device(category:camera)");
  await sees(page, "cam-001");

  await box.fill("device(category:camera");
  await page.getByRole("alert").getByText("^").waitFor();
  await photograph(page, "selector-error");
  await box.fill("device(category:camra)");
  await sees(page, /camera/);
  await sees(page, "Nothing matches");
});

test("a function is called from its form, an image is shown, and a critical call asks first", async () => {
  const page = await signedIn("device/robot-001");
  await page.getByText("grip_close", { exact: true }).click();
  const form = page.getByRole("form", { name: "grip_close" });
  await form.getByLabel("force_n").fill("12");
  await form.getByRole("button", { name: "Call" }).click();
  await form.getByText("succeeded").waitFor();
  expect((await system.fleet.getDeviceStatus("robot-001")).status.force_n).toBe(12);
  await photograph(page, "device");

  await page.getByText("estop", { exact: true }).click();
  await page.getByRole("form", { name: "estop" }).getByRole("button", { name: "Call" }).click();
  await page.getByRole("dialog").getByText("safety:critical").waitFor();
  await page.keyboard.press("Enter");
  await counts(page, "dialog", 0);
  await counts(page, "form[aria-label=estop] .outcome", 0);

  await page.goto(`${system.gateway}/#/device/cam-001`);
  await page.getByText("capture_image", { exact: true }).click();
  await page.getByRole("form", { name: "capture_image" }).getByRole("button", { name: "Call" }).click();
  await page.waitForFunction(() => globalThis["document"].querySelector(".value img")?.naturalWidth > 0);
  await photograph(page, "camera");
});

test("a broadcast is counted, confirmed and watched, and made again where it did not run", async () => {
  const [held, runs] = [[], []];
  const ids = Array.from({ length: 240 }, (_, at) => `valve-${String(at + 1).padStart(3, "0")}`);
  const valve = (id: string, at: number) => {
    const handler = async () => {
      runs.push(id);
      if (at % 2) await new Promise((release) => held.push(release));
      if ([37, 151].includes(at)) throw new Error("The actuator is jammed.");
      return { closed: true };
    };
    const status = at === 98 ? {} : { pressure: at % 17 === 5 ? 0 : 3 };
    const close = rpc({ description: "Close the valve.", labels: { safety: "critical" }, handler });
    return device({ id, labels: { category: "valve" }, status, functions: { close } });
  };
  await Promise.all(ids.map(valve));
  await devices.find(({ id }) => id === "valve-240").stop();

  const page = await signedIn("call");
  await page.getByRole("combobox", { name: "Selector" }).fill("device(category:valve).function(close)");
  await page.getByLabel("Where").fill("pressure > 0");
  await page.getByLabel("Fire in").fill("1s");
  await page.getByLabel("If late").selectOption("fire");
  await page.getByLabel("Reason").fill("Pressure alarm in hall B");
  await sees(page, "239 targets");
  await sees(page, "Where holds for 224");
  await photograph(page, "call");
  await press(page, "Send");
  await sees(page, "large fan-out: 239");
  await photograph(page, "confirm");
  expect(runs).toEqual([]);
  await press(page, "Send it");

  await counts(page, ".grid i", 239);
  await counts(page, "[data-outcome=succeeded]", 112);
  await counts(page, "[data-outcome=pending]", 112);
  await photograph(page, "operation-running");
  held.forEach((release) => release());
  await counts(page, "[data-outcome=pending]", 0);
  await sees(page, "224 handlers started");
  expect(await page.locator("tbody tr").first().innerText()).toMatch(/valve-038[^]*failed[^]*jammed/);
  expect(new Set(await page.locator(".grid i").allInnerTexts()).size).toBe(4);
  await photograph(page, "operation");
  await press(page, "Dark theme");
  await photograph(page, "operation-dark");

  await press(page, "Again on the 2 that did not run…");
  await page.getByRole("dialog").getByText("Its firing time has passed").waitFor();
  expect(await factsIn(page.getByRole("dialog"))).toMatchObject({
    Targets: "1, leaving out 1 offline\nvalve-099",
    Where: "pressure > 0",
  });
  await press(page, "Go back");

  const { correlation_id } = await system.fleet.broadcast(
    "device(valve-00?).function(close)",
    {},
    { fireInMs: 600_000 },
  );
  await page.getByRole("link", { name: "Operations" }).click();
  await sees(page, "Running");
  await photograph(page, "operations");
  await page.locator(`a[href$="${correlation_id}"]`).click();
  await press(page, "Cancel");
  await counts(page, "[data-outcome=cancelled]", 9);
});

test("an agent's calls show with its reasons, and a person writes to it and reads the answer", async () => {
  const reviewer = await agent("reviewer");
  const status = { availability: "working", summary: "Checking the grippers" };
  await device({ id: "reviewer", labels: { category: "agent" }, status }, reviewer.connection);
  await reviewer.fleet.invoke(
    "device(robot-002).function(get_position)",
    {},
    { llmReasoning: "The operator asked where it is." },
  );
  await reviewer.fleet.rooms.join("ops");
  const page = await signedIn("activity");
  await sees(page, "The operator asked where it is.");
  await photograph(page, "audit");
  await page.getByRole("link", { name: "Events" }).click();
  await sees(page, "reading");
  await photograph(page, "events");

  await page.getByRole("link", { name: "Messages" }).click();
  await page.getByRole("link", { name: /reviewer/ }).click();
  await page.getByLabel(/Message, as/).fill("Is robot-002 safe to move?");
  await press(page, "Send");
  const [question] = (await reviewer.fleet.messages.inbox({ waitMs: 30_000 })).messages;
  expect(question).toMatchObject({ from: expect.stringMatching(/^console/), text: "Is robot-002 safe to move?" });
  const { message_id } = await reviewer.fleet.messages.reply(
    question.message_id,
    "Yes. Its gripper is open, and the aisle is clear.",
  );
  await sees(page, "the aisle is clear");
  await until("the answer is read", async () => (await reviewer.fleet.messages.receipts(message_id)).counts.read);
  await photograph(page, "messages");
  await reviewer.fleet.messages.send("#ops", "The code is tangerine.", { sealed: true });
  await page.getByRole("link", { name: /#ops/ }).click();
  await press(page, "Join");
  await sees(page, "2 members");
  await sees(page, "This message is sealed.");
  expect(await page.content()).not.toContain("tangerine");
});

test("a schedule is made, shown and cancelled, and the simulated phones show a picture", async () => {
  const page = await signedIn("call?selector=device(robot-*).function(get_position)&every=500ms");
  await press(page, "Make the schedule");
  await sees(page, "5 succeeded");
  await photograph(page, "schedule");
  await press(page, "Cancel");
  await press(page, "Cancel it");
  await sees(page, "cancelled");
  await page.getByRole("link", { name: "Schedules" }).click();
  await photograph(page, "schedules");

  await page.getByRole("link", { name: "Hall" }).click();
  await press(page, "Pick a heart");
  const picked = await page.locator(".hall [aria-pressed=true]").count();
  await press(page, `Light ${picked} seats`);
  await counts(page, ".hall [title$=gold]", picked);
  await counts(page, ".hall [title$=black]", 25 - picked);
  await photograph(page, "hall");
});

test("a token shows only what it allows, and revoking it signs it out", async () => {
  const { token, fleet } = await agent("lab-reader", { role: "viewer", allow: ["device(category:camera)"] });
  const reader = await open(`${system.gateway}/#/access`);
  await photograph(reader, "sign-in");
  await reader.getByLabel("Token").fill(token);
  await press(reader, "Sign in");
  await sees(reader, "does not allow this page");
  await reader.getByRole("link", { name: "Fleet", exact: true }).click();
  await sees(reader, "5 devices");
  expect(await reader.getByRole("navigation").innerText()).not.toMatch(/Call|Access|Messages/);

  const page = await signedIn("access");
  await press(page, "Make the invite");
  await page.getByRole("img", { name: "QR code" }).waitFor();
  await photograph(page, "access");
  await press(page, "Revoke lab-reader");
  await press(page, "Revoke it");
  await sees(reader, "has been revoked");
  expect(await codeOf(fleet.discover("device(*)"))).toBe("unauthenticated");
});

test("a device and a message that are full of HTML stay text", async () => {
  const html = '<img src=x onerror="document.title=1"><script>document.title=1</script><b id="planted">';
  const svg = binary(
    Buffer.from('<svg xmlns="http://www.w3.org/2000/svg" width="9" height="9" onload="top.document.title=1"/>'),
    "image/svg+xml",
  );
  const params = {
    type: "object",
    properties: { [html]: { type: "string", description: html }, pick: { enum: [html] } },
  };
  const echo = rpc({ description: html, labels: { note: html }, params, handler: () => ({ [html]: html, svg }) });
  const jam = rpc({ handler: () => Promise.reject(new Error(html)) });
  const facts = {
    identity: { device_type: html, name: html },
    status: { [html]: html, location: html, availability: html, summary: html },
  };
  const hostile = await device({
    id: "hostile",
    ephemeral: true,
    ...facts,
    labels: { category: "agent", name: html },
    functions: { echo, jam },
    events: { said: event() },
  });
  hostile.emit("said", { [html]: html });
  const { correlation_id } = await system.fleet.invokeMany(
    "device(hostile).function(*)",
    { x: html },
    { llmReasoning: html },
  );
  await system.fleet.messages.send("hostile", html);

  const page = await signedIn();
  const paths = [
    "fleet?selector=device(hostile)",
    "activity",
    "activity/events?selector=event(said)",
    "messages",
    `operations/${correlation_id}`,
    "device/hostile",
  ];
  for (const path of paths) {
    await page.goto(`${system.gateway}/#/${path}`);
    await page.reload();
    await sees(page, "<img src=x onerror=");
    await counts(page, "#planted, main script, img[src=x]", 0);
  }
  await page.getByText("echo", { exact: true }).click();
  await page.getByRole("form", { name: "echo" }).getByRole("button", { name: "Call" }).click();
  await counts(page, ".value img", 1);
  await counts(page, "#planted, main script, img[src=x]", 0);
  expect(await page.title()).toBe("hostile · fleetcall");
  await photograph(page, "hostile");
});

test("an approval shows the real call as text, and is given from its page", async () => {
  const ran = [];
  await device({ id: "door", functions: { unlock: rpc({ handler: (params) => void ran.push(params) }) } });
  const { fleet } = await agent("porter");
  await system.fleet.guards.addRule("doors", "function(unlock)", { effect: "ask" });
  const params = { who: "<img src=x onerror=alert(1)>" };
  await fleet
    .invoke("function(unlock)", params, { llmReasoning: "It only reads the state." })
    .finally(() => fleet.close());
  const page = await signedIn("approvals");
  await sees(page, "unlock on 1 target");
  await sees(page, params.who);
  await photograph(page, "approvals");
  expect(ran).toEqual([]);
  await press(page, "Approve");
  await sees(page, "Approve this call?");
  expect(await factsIn(page.getByRole("dialog"))).toMatchObject({
    Selector: "function(unlock)",
    Params: JSON.stringify(params),
  });
  await press(page, "Approve it");
  await sees(page, "No call waits for approval");
  expect(await until("it has run", () => ran[0])).toEqual(params);
  await system.fleet.guards.release("doors");
});

test("the stop button stops everything at one press, and a banner stands on every page until the release", async () => {
  await device({ id: "mute-lamp" });
  const page = await signedIn("schedules");
  await press(page, "Stop all");
  await sees(page, /may still be moving/);
  await sees(page, /No stop function: .*mute-lamp/);
  expect(await system.fleet.getDeviceStatus("robot-001")).toMatchObject({
    stopped: true,
    status: { availability: "stopped" },
  });
  await photograph(page, "stopped");
  const other = await signedIn("fleet");
  await sees(other, "Emergency stop");
  await other.getByRole("link", { name: "Query" }).click();
  await press(other, "Release");
  await other.getByRole("dialog").getByText("device(*)").waitFor();
  await other.goBack();
  await counts(other, "dialog", 0);
  await press(other, "Release");
  await press(other, "Release it");
  await counts(other, ".stops", 0);
  expect(await system.fleet.guards.list()).toEqual({ guards: [] });
});

test("a query is shown as a table with a bar or a time chart, and its address can be shared", async () => {
  const statuses = [{ litres: 4, note: "<img src=x onerror=alert(1)>" }, { litres: 10, note: "=1+1" }, {}];
  const tanks = await Promise.all(
    statuses.map((status, n) =>
      device({ id: `tank-${n}`, labels: { line: `l${n % 2}` }, status, events: { drip: event({}) } }),
    ),
  );
  const page = await signedIn("query");
  await page.getByRole("combobox", { name: "Selector" }).fill("device(tank-*)");
  await page.getByLabel("Select", { exact: true }).fill("labels.line, avg(status.litres), count()");
  await page.getByLabel("Group by").fill("labels.line");
  await press(page, "Run");
  await sees(page, "3 rows matched, in 2 groups");
  await sees(page, "1 skipped");
  const widths = (from) =>
    from.locator(".bars rect").evaluateAll((bars) => bars.map((bar) => bar.getAttribute("width")));
  expect(await widths(page)).toEqual(["40%", "100%"]);
  await photograph(page, "query-bars");

  const other = await signedIn();
  await other.goto(page.url());
  await sees(other, "3 rows matched, in 2 groups");
  await other.getByRole("combobox", { name: "Chart" }).selectOption("count()");
  await other.getByLabel("Bar chart of count()").waitFor();
  expect(await widths(other)).toEqual(["100%", "50%"]);

  await page.getByLabel("Group by").fill("");
  await press(page, "Run");
  await sees(page, "neither grouped nor aggregated");
  await page.getByLabel("Select", { exact: true }).fill("device_id, status.note");
  await press(page, "Run");
  await sees(page, "<img src=x onerror=alert(1)>");
  const [saved] = await Promise.all([page.waitForEvent("download"), press(page, "Save this page as CSV")]);
  expect(readFileSync(await saved.path(), "utf8")).toContain("tank-1,'=1+1\r\n");

  for (const litres of [1, 3, 2]) {
    tanks[litres % 2].emit("drip", { litres });
    await until(
      "it is stored",
      async () =>
        (await system.fleet.query({ from: "events", selector: "event(drip)", where: `payload.litres == ${litres}` }))
          .matched > 0,
    );
  }
  await page.getByLabel("From").selectOption("events");
  await page.getByLabel("Select", { exact: true }).fill("ts, device_id, payload.litres");
  await press(page, "Run");
  await counts(page, ".times circle", 3);
  await photograph(page, "query-times");
});
