import { z } from "zod";
import { event, rpc, startDevice } from "../../edge-agent/index.ts";

/** Starts the robots r.1 to r.3 for tests of the CLI. `calls` lists every handler that started, as "ID FUNCTION". */
export async function startRobots(connection: { url: string; token: string }) {
  const calls: string[] = [];
  const start = (id: string, battery: number) => {
    const logged = (name: string, answer: (params, signal: AbortSignal) => unknown, params?) =>
      rpc({ params, handler: (given, { signal }) => (calls.push(`${id} ${name}`), answer(given, signal)) });
    const hang = (signal: AbortSignal) =>
      new Promise((_, reject) => signal.addEventListener("abort", () => reject(signal.reason)));
    const functions = {
      estop: logged("estop", () => ({ stopped: id })),
      echo: logged("echo", (params) => params),
      ship: logged("ship", (params) => params, z.object({ zip: z.string(), version: z.string(), count: z.number() })),
      grip: logged("grip", () => (id === "r.1" ? Promise.reject(new Error("jammed\x1b[2J")) : "held")),
      hang: logged("hang", (_, signal) => hang(signal)),
      dump: logged("dump", () => "x".repeat(1_000_000)),
      serial: logged("serial", () => 2n ** 64n - 1n),
    };
    const labels = { category: "robot", location: `lab-A/${id}` };
    return startDevice(
      { id, identity: { device_type: "arm" }, labels, status: { battery }, functions, events: { bump: event({}) } },
      { url: connection.url, token: connection.token },
    );
  };
  const robots = await Promise.all([start("r.1", 10), start("r.2", 50), start("r.3", 90)]);
  return { calls, robots, stop: () => Promise.all(robots.map((robot) => robot.stop())) };
}
