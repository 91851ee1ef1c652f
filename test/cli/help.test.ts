import { execFileSync } from "node:child_process";
import { expect, test } from "@jest/globals";
import { runCli } from "../support/cli.ts";
import { tooWide } from "../support/operator.ts";

const type = (...args: string[]) => runCli(args, { columns: 80 });

test("--help starts with examples, and has every command under a task", async () => {
  const { code, stdout } = await type("--help");
  expect([code, tooWide(stdout)]).toEqual([0, []]);
  expect(stdout).toMatch(
    /^Examples:\n {2}fleetcall demo[^]*\nCall devices:\n {2}invoke [^]*\nStop and guard devices:\n {2}estop /,
  );
  expect(stdout).not.toContain("Commands:");
});

test("the help of every command fits 80 columns", () => {
  const script = `
    import { createProgram } from ${JSON.stringify(new URL("../../dist/cli/program.js", import.meta.url))};
    const show = (command) => (command.outputHelp(), command.commands.forEach(show));
    show(await createProgram({ version: "1", description: "" }));`;
  const helps = execFileSync(process.execPath, ["--input-type=module", "--eval", script], { encoding: "utf8" });
  expect(helps).toContain("Usage: fleetcall service install");
  expect(tooWide(helps)).toEqual([]);
});

test.each([
  ["call lamp-1 ping", /fleetcall invoke DEVICE FUNCTION/],
  ["--context lab describe lamp-1", /fleetcall device show ID/],
  ["device ls", /fleetcall devices /],
  ["context rm lab", /fleetcall context remove\n/],
  ["help logout", /fleetcall leave/],
  ["stop lamp-1", /Nothing was done[^]*fleetcall estop SELECTOR[^]*fleetcall down/],
  ["device robot-001", /fleetcall device show robot-001\n/],
  ["context plant", /fleetcall context use plant\n/],
  ["context lsit", /Did you mean list\?/],
  ["invoke robot-001 grip_open --timeout soon", /'soon' is invalid/],
  ["completion powershell", /powershell/],
  ["brodcast", /Did you mean broadcast\?/],
])("%s is bad usage, with a hint", async (line, hint) => {
  const { code, stdout } = await type(...line.split(" "));
  expect([code, stdout, tooWide(stdout)]).toEqual([2, expect.stringMatching(hint), []]);
});
