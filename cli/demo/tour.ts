import { connect } from "../../client/index.ts";
import { paint } from "../output/colour.ts";
import { printLine } from "../output/print.ts";
import { wrapText } from "../output/wrap.ts";
import type { Sandbox } from "./sandbox.ts";
import { type CommandLines, typed } from "./shell.ts";

const HEART = [
  [0, 1, 0, 1, 0],
  [1, 1, 1, 1, 1],
  [1, 1, 1, 1, 1],
  [0, 1, 1, 1, 0],
  [0, 0, 1, 0, 0],
];

const BROADCAST: CommandLines = [
  ["broadcast", "device(category:phone).function(set_screen)", "--param", "color=red"],
  ["--where", "mask[seat_row][seat_col] == 1"],
  ["--bindings", JSON.stringify({ mask: HEART })],
  ["--fire-in", "1s", "--on-late", "fire"],
];

const SUGGESTIONS: [string, CommandLines][] = [
  ["See the words that you can select by", [["discover-labels"]]],
  ["Find the devices that need charging", [["discover", "device(*)", "--where", "battery < 30"]]],
  ["Watch five events arrive", [["subscribe", "event(*)", "--until", "5"]]],
  ["Stop everything in one lab", [["estop", "device(location:lab-A/*)"]]],
  ["See what that did to a robot", [["device", "show", "robot-001"]]],
];

function heading(title: string, explanation: string): void {
  printLine(`\n${paint("bold", title)}\n${wrapText(explanation)}\n`);
}

function printIndented(text: string): void {
  printLine(text.trimEnd().replace(/^(?=.)/gm, "  "));
}

/** Prints a command, runs it, and prints its result. One that stays running is followed only to its first line. */
async function show(
  sandbox: Sandbox,
  lines: CommandLines,
  until: "output" | "firstOutput" | "refusal" = "output",
): Promise<string> {
  printLine(`  ${paint("dim", "$")} ${paint("cyan", typed(lines, "      "))}`);
  const output = await sandbox.start(lines.flat())[until]();
  printIndented(output);
  return output;
}

/** The seats of the hall, with those lit whose phone says that it ran the call. */
async function drawHall(correlationId: string): Promise<string> {
  const fleet = connect();
  try {
    const { replies } = await fleet.awaitReplies(correlationId);
    const seats = HEART.map((row) => row.map(() => paint("dim", " ·")));
    for (const { device_id } of replies.filter((reply) => reply.success)) {
      const { status } = await fleet.getDeviceStatus(device_id);
      seats[Number(status.seat_row)]?.splice(Number(status.seat_col), 1, paint("red", "██"));
    }
    return seats.map((row) => `    ${row.join("")}`).join("\n");
  } finally {
    await fleet.close();
  }
}

export async function giveTour(sandbox: Sandbox, url: string): Promise<void> {
  heading("1. Attach a fleet", `The control plane runs at ${url}. Each simulated device dials it.`);
  await show(sandbox, [["simulate"]], "firstOutput");

  heading("2. Find devices", "A selector picks them by id or by label.");
  await show(sandbox, [["discover", "device(category:[camera,robot], location:lab-A/*)"]]);

  heading("3. Call one", "The same selector, with a function at its end.");
  await show(sandbox, [["invoke", "device(robot-001).function(grip_close)", "--param", "force_n=12"]]);

  heading(
    "4. Call many at the same instant",
    "Each phone in the hall looks up its seat in a mask, and holds for the beat.",
  );
  const [correlationId = ""] = /br-[\w-]+/.exec(await show(sandbox, BROADCAST)) ?? [];

  heading("5. Account for every one", "The outcomes are stored, so you can ask now or next week.");
  await show(sandbox, [["await", correlationId]]);
  printLine(`\nThe hall, drawn from those replies:\n\n${await drawHall(correlationId)}`);

  heading("6. Stop a robot", "The stop latches. Nothing moves the robot until an operator releases it.");
  const [stopId = ""] =
    /stop-\w+/.exec(await show(sandbox, [["estop", "device(robot-002)", "--reason", "a person is in the cell"]])) ?? [];
  await show(
    sandbox,
    [["invoke", "device(robot-002).function(move_to)", "--param", "x=1", "--param", "y=2"]],
    "refusal",
  );
  await show(sandbox, [["release", stopId]]);
  await show(sandbox, [["invoke", "device(robot-002).function(resume)"]]);
}

export function suggestCommands(sandbox: Sandbox, link: string): void {
  heading("See it", "This link signs in to the console. Its page Hall shows the phones.");
  printIndented(paint("cyan", link));
  heading("Your turn", "The fleet is still running. In another terminal, paste this first:");
  printIndented(paint("cyan", sandbox.shellSetUp()));
  for (const [purpose, lines] of SUGGESTIONS) {
    printLine(`\n${purpose}:`);
    printIndented(paint("cyan", typed(lines, "    ")));
  }
  printLine("\nPress Ctrl-C here to stop the demo and delete its data.");
}
