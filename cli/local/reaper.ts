import { spawn, type ChildProcess } from "node:child_process";
import { tmpdir } from "node:os";
import { compiled } from "./roles.ts";

const RESTART_MS = 1000;

export interface Reaper {
  /** Has this child ended if the present process dies first. */
  watch(child: ChildProcess): void;
  close(): void;
}

/** Keeps `reaper-main` running, in a process group of its own so that it outlives a kill of ours. */
export function startReaper(): Reaper {
  const children = new Set<number>();
  let reaper: ChildProcess | undefined;
  let restart: NodeJS.Timeout | undefined;

  const tell = (): void => void reaper?.stdin?.write(`${JSON.stringify([...children])}\n`);
  const ignore = (): void => undefined;
  const start = (): void => {
    reaper = spawn(process.execPath, [compiled("cli/local/reaper-main.js")], {
      cwd: tmpdir(),
      stdio: ["pipe", "ignore", "ignore"],
      detached: true,
      windowsHide: true,
    });
    // Every failure ends in "close".
    reaper.stdin?.on("error", ignore);
    reaper.on("error", ignore).on("close", () => (restart = setTimeout(start, RESTART_MS)));
    tell();
  };
  start();

  return {
    watch(child) {
      const { pid } = child;
      if (pid === undefined) return;
      children.add(pid);
      tell();
      child.once("exit", () => {
        children.delete(pid);
        tell();
      });
    },
    close() {
      clearTimeout(restart);
      reaper?.removeAllListeners("close").stdin?.end();
    },
  };
}
