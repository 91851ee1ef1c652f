// A process that a command leaves running inherits the command's stdout and stderr, so those do not close at its exit.
import { spawn } from "node:child_process";
import type { Socket } from "node:net";
import type { Readable } from "node:stream";
import { systemClock } from "../../../core/clock.ts";

/** Time for a filter such as `tee` to pass on the last of a script's output. */
const GRACE_MS = 200;

/** Whether the pipes of a command that has exited close by themselves. */
export function closesSoon(closed: Promise<unknown>): Promise<boolean> {
  return new Promise((resolve) => {
    // After a busy spell timers run before reads, so the reads get one more turn.
    const stopTimer = systemClock.after(GRACE_MS, () => void setImmediate(resolve, false));
    const onClose = (): void => (stopTimer(), resolve(true));
    closed.then(onClose, onClose);
  });
}

/**
 * A daemon dies if it writes to a pipe that nobody reads. So the pipe goes to a `cat`, which outlives this process and
 * ends with the daemon. Where there is no `cat`, this process reads on.
 */
export function discardOutput(pipe: Readable): void {
  if (pipe.destroyed || pipe.readableEnded) return;
  const readOn = (): void => void (pipe as Socket).unref().resume();
  try {
    const reader = spawn("cat", { stdio: [pipe, "ignore", "ignore"], cwd: "/", detached: true, windowsHide: true });
    reader.on("error", readOn).unref();
    if (reader.pid !== undefined) pipe.destroy();
  } catch {
    readOn();
  }
}
