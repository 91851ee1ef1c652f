import { randomInt } from "node:crypto";
import { createServer } from "node:net";
import { FleetError } from "../../core/errors.ts";

export const LOOPBACK = "127.0.0.1";

/** Below the ports that systems give to outgoing connections, so that none takes the port of a restarting process. */
const PICK_FROM = 20_000;
const PICK_BELOW = 32_000;

/** The system's code for why nothing can listen on a loopback port, or nothing if the port is free. */
export function portProblem(port: number): Promise<string | undefined> {
  return new Promise((resolve) => {
    const server = createServer((socket) => socket.destroy());
    server.once("error", (error: NodeJS.ErrnoException) => resolve(error.code ?? error.message));
    server.listen(port, LOOPBACK, () => server.close(() => resolve(undefined)));
  });
}

export async function arePortsFree(first: number, count: number): Promise<boolean> {
  const problems = await Promise.all(Array.from({ length: count }, (_, offset) => portProblem(first + offset)));
  return problems.every((problem) => problem === undefined);
}

/** The first of `count` free loopback ports in a row. */
export async function pickPorts(count: number): Promise<number> {
  for (let tries = 0; tries < 100; tries++) {
    const first = randomInt(PICK_FROM, PICK_BELOW - count);
    if (await arePortsFree(first, count)) return first;
  }
  throw new FleetError("conflict", `Found no ${count} free ports in a row on ${LOOPBACK}. Name the first with --port.`);
}
