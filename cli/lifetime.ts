import { EXIT, exitWhenFlushed } from "./output/exit.ts";

/** Runs `work` until it ends or this process is told to, and then ends the process. A second Ctrl-C ends it at once. */
export async function untilStopped(work: (signal: AbortSignal) => Promise<void>): Promise<never> {
  const ending = new AbortController();
  for (const name of ["SIGINT", "SIGTERM", "SIGHUP"]) process.once(name, () => ending.abort(name));
  await work(ending.signal);
  return exitWhenFlushed(ending.signal.reason === "SIGINT" ? EXIT.interrupted : EXIT.done);
}
