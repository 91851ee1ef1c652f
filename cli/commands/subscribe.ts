import type { Command } from "commander";
import type { Fleet, FleetEvent, Reply, Subscription } from "../../client/index.ts";
import { parseDuration } from "../../core/duration.ts";
import { subscriptionHint } from "../../client/events/hint.ts";
import { systemClock } from "../../core/clock.ts";
import { stringifyJson } from "../../core/json.ts";
import { addWhereFlags, whereOptions, type WhereFlags } from "../input/call-flags.ts";
import { countFlag, valueFlag } from "../input/flags.ts";
import { idToRead } from "../input/operation-id.ts";
import { parseSince, type Since } from "../input/since.ts";
import { EXIT } from "../output/exit.ts";
import { describeOutcome } from "../output/outcomes.ts";
import { printNote, printResult, stdoutDrained } from "../output/print.ts";
import { formatLine, type Cell } from "../output/table.ts";
import { describeTime } from "../output/values.ts";
import { addSessionFlags, runSession, type SessionFlags } from "../session.ts";

interface Flags extends SessionFlags, WhereFlags {
  timeout?: number;
  until?: number;
  since?: { text: string; start: Since };
}

/** A pause in reading what is already stored is not the fleet's silence, unless it lasts this long. */
const BACKLOG_PAUSE_MS = 15_000;

function describe(item: FleetEvent | Reply): string {
  if ("outcome" in item) return describeOutcome(item);
  const cells: Cell[] = [
    { text: describeTime(item.ts), colour: "dim" },
    item.device_id,
    { text: item.event, colour: "cyan" },
    stringifyJson(item.payload),
  ];
  if (item.missed_before) cells.push({ text: `(${item.missed_before} dropped before it)`, colour: "yellow" });
  return formatLine(cells);
}

/** Prints items until there are enough, the silence is too long or the stream ends, and says how many there were. */
async function printStream(fleet: Fleet, selector: string, flags: Flags): Promise<number> {
  const { timeout, until } = flags;
  const ofReplies = selector.trimStart().startsWith("correlation");
  // Replies start only at a cursor, which may look like a duration.
  const start = ofReplies ? { since: flags.since?.text } : flags.since?.start;
  let printed = 0;
  let caughtUp = flags.since === undefined && !ofReplies;
  let stopTimer = (): void => {};
  const timeSilence = (): void => {
    stopTimer();
    if (timeout === undefined) return;
    stopTimer = systemClock.after(caughtUp ? timeout : Math.max(timeout, BACKLOG_PAUSE_MS), () => stream.close());
  };
  const onCaughtUp = (): void => {
    if (caughtUp) return;
    caughtUp = true;
    timeSilence();
  };
  const stream: Subscription<FleetEvent | Reply> = fleet.subscribe(selector, {
    ...(await whereOptions(flags)),
    ...start,
    onCaughtUp,
  });
  try {
    await stream.ready;
    const hint = ofReplies ? undefined : await subscriptionHint(fleet, selector);
    if (hint) printNote(`Warning: ${hint}`);
    printNote(`Subscribed to ${selector}. Ready.`);
    timeSilence();
    for await (const item of stream) {
      stopTimer();
      printResult(flags, item, describe);
      if (++printed === until) break;
      await stdoutDrained();
      timeSilence();
    }
  } finally {
    stopTimer();
  }
  return printed;
}

export function register(program: Command): void {
  const command = program
    .command("subscribe")
    .description("stream the events that a selector matches")
    .argument("<SELECTOR>", "such as 'event(modality:motion)', or correlation:ID for an operation's replies")
    .addOption(valueFlag("--timeout <T>", "stop after this much silence (default: never)", parseDuration))
    .addOption(countFlag("--until <N>", "stop after this many items", 1))
    .addOption(
      valueFlag("--since <CURSOR|T>", "start after a cursor, at a time, or this long ago", (text) => ({
        text,
        start: parseSince(text),
      })),
    );
  addWhereFlags(command, "only events for which this holds, such as 'payload.celsius > 30'");
  addSessionFlags(command).action((given: string, flags: Flags) =>
    runSession("subscribe", flags, async ({ fleet }) => {
      const id = /^\s*correlation\s*:\s*(\S+)\s*$/.exec(given)?.[1];
      const selector = id === undefined ? given : `correlation:${await idToRead(fleet, id)}`;
      if ((await printStream(fleet, selector, flags)) > 0) return;
      process.exitCode = EXIT.nothing;
      printNote("Nothing arrived.");
    }),
  );
}
