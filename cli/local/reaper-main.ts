// Ends the children of a supervisor that was killed; nats-server would otherwise run on for ever.
// Each line of input lists the supervisor's living children, and the input ends when the supervisor does.
import { createInterface } from "node:readline";
import { processExists } from "./control.ts";
import { pollUntil } from "./poll.ts";

const GRACE_MS = 3000;

let children: number[] = [];

function signalAll(signal: NodeJS.Signals): void {
  for (const pid of children) {
    try {
      process.kill(pid, signal);
    } catch {
      // It has just ended by itself.
    }
  }
}

/** Forgets each child as soon as it is gone, before its id can pass to another process. */
function allGone(): boolean {
  children = children.filter(processExists);
  return children.length === 0;
}

for await (const line of createInterface({ input: process.stdin })) children = JSON.parse(line) as number[];
signalAll("SIGTERM");
if (!(await pollUntil(allGone, GRACE_MS))) signalAll("SIGKILL");
