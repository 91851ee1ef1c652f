import { beforeEach, expect, test } from "@jest/globals";
import { event, rpc } from "fleetcall/edge";
import { runCli } from "../support/cli.ts";
import { useFleet } from "../support/fleet.ts";

const fleet = useFleet();

/** What a terminal shows, whatever its line breaks. */
async function shown(...args: string[]) {
  const env = { FLEETCALL_URL: fleet.cluster.url, FLEETCALL_TOKEN: fleet.cluster.token };
  const { code, stdout } = await runCli(args, { env, columns: 80 });
  return { code, text: stdout.replace(/\s+/g, " ") };
}

beforeEach(() =>
  fleet.device({
    id: "robot-001",
    identity: { serial: "007" },
    status: { state: "idle", fw: 2.1 },
    functions: { park: rpc({ handler() {} }) },
    events: { motion: event() },
  }),
);

test("a bare id or label is shown as a selector, and no hint advises a star", async () => {
  expect(await shown("discover", "robot-001")).toEqual({
    code: 1,
    text: expect.stringContaining("as in device(robot-001)"),
  });
  expect((await shown("estop", "location:lab-A")).text).toContain("as in device(location:lab-A)");
  expect((await shown("invoke-many", "device(robot-001).park")).text).toContain("as in function(park)");
  expect((await shown("invoke-many", "all robots")).text).not.toContain("*");
});

test.each([
  ["state == idle", 'put it in quotes, as in state == "idle".'],
  ['fw == "2.10"', 'fw is the number 2.1, and it is compared with the text "2.10".'],
  ['fw in ["2.9", "2.10"]', "have the device report it as text."],
  ["7 == identity.serial", "Write int(identity.serial)"],
])("--where %s says what is wrong, in a search and in a call", async (where, advice) => {
  const [search, call] = await Promise.all([
    shown("discover", "device(*)", "--where", where),
    shown("invoke-many", "function(park)", "--where", where),
  ]);
  expect(search).toEqual({ code: 4, text: expect.stringContaining(advice) });
  expect(call).toEqual({ code: 3, text: expect.stringContaining(advice) });
});

test("devices counts a where's errors within its search, and names each column once", async () => {
  await fleet.device({ id: "cam-001" });
  const [narrow, whole, bare, matching, absent, broken] = await Promise.all([
    shown("devices", "robot", "--where", 'fw == "2.10"'),
    shown("devices", "--where", 'fw == "2.10"'),
    shown("devices", "--where", "state == idle"),
    shown("devices", "--where", 'state == "idle"'),
    shown("devices", "offline"),
    shown("devices", "nowhere", "--where", "fw >"),
  ]);
  expect(narrow.text).toContain("on 1 device. robot-001: fw is the number 2.1");
  expect(whole.text).toContain("on 2 devices. robot-001: fw is the number 2.1");
  expect(bare.text).toContain('as in state == "idle".');
  expect(matching.text).toMatch(/^DEVICE STATE STATUS\.STATE /i);
  expect(absent).toEqual({ code: 4, text: expect.stringMatching(/contains "offline".*'!online' 0 devices $/) });
  expect(broken.code).toBe(1);
});

test("an operation's id in place of a selector gets a pointer to --of", async () => {
  expect(await shown("query", "results", "br-3fa9")).toEqual({
    code: 1,
    text: expect.stringContaining("--of br-3fa9"),
  });
});

test("text that cannot be the number is simply unequal", async () => {
  expect((await fleet.clients[0].discover("device(*)", { where: 'fw != "2.9" && fw != "unknown"' })).matched).toBe(1);
});

test.each([
  ["event(moton)", "Warning: No event has such a name. Did you mean motion?"],
  ["event(device_ofline)", "Did you mean device_offline?"],
  ["event(fire_alarm)", "Warning: No device that the fleet knows has such an event."],
  ["event(motion)", undefined],
  ["event(device_offline)", undefined],
])("a subscription to %s goes ahead, with the warning %j", async (selector, warning) => {
  const { text } = await shown("subscribe", selector, "--timeout", "0");
  expect(text).toContain("Ready.");
  if (warning) expect(text).toContain(warning);
  else expect(text).not.toContain("Warning");
});
