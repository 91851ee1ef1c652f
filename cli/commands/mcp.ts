import type { Command } from "commander";
import { homeFolder, readHome } from "../../client/home.ts";
import { connect, type Fleet } from "../../client/index.ts";
import { systemClock, within } from "../../core/clock.ts";
import { FleetError, messageOf } from "../../core/errors.ts";
import { addConnectionFlags, type ConnectionFlags } from "../input/flags.ts";
import { hasLocalSystem } from "../local/settings.ts";
import { ensureLocalSystem } from "../local/system.ts";
import { EXIT, exitWhenFlushed } from "../output/exit.ts";
import { printError } from "../output/print.ts";
import { registerInstall } from "./mcp-install.ts";

interface McpFlags extends ConnectionFlags {
  readOnly?: boolean;
}

/** With a tool's own longest wait, this stays under the minute after which hosts give up. */
const START_WAIT_MS = 9000;

function wantsLocalSystem({ url }: McpFlags): boolean {
  if (url !== undefined || process.env.FLEETCALL_URL?.trim()) return false;
  const home = homeFolder();
  return hasLocalSystem(home) || readHome(home).url === undefined;
}

/** Starts the local system beside the handshake, for which hosts allow only seconds. A failed start is tried again. */
function onceStarted(fleet: Fleet): () => Promise<Fleet> {
  let starting: Promise<unknown> | undefined;
  const start = (): Promise<unknown> => {
    const attempt = ensureLocalSystem();
    attempt.catch((error: unknown) => {
      starting = undefined;
      printError(messageOf(error));
    });
    return attempt;
  };
  starting = start();
  return async () => {
    if (await within(systemClock, START_WAIT_MS, (starting ??= start()))) return fleet;
    const message = "The local system is still starting. Nothing was sent; try again in a moment.";
    throw new FleetError("connection_error", message, { sent: false });
  };
}

async function serve(flags: McpFlags): Promise<void> {
  const fleet = connect({ url: flags.url, token: flags.token, exactIntegers: true });
  const ready = wantsLocalSystem(flags) ? onceStarted(fleet) : () => Promise.resolve(fleet);
  const { serveStdio } = await import("../../gateway/mcp/stdio.ts");
  await serveStdio({ fleet: ready, readOnly: flags.readOnly });
  await fleet.close();
  await exitWhenFlushed(EXIT.done);
}

export function register(program: Command): void {
  const mcp = program
    .command("mcp")
    .description("serve the fleet to an LLM host over MCP, on stdin and stdout")
    .option("--read-only", "offer discovery, and calls only to functions labelled direction:read");
  addConnectionFlags(mcp).action(serve);
  registerInstall(mcp);
}
