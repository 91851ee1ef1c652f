import type { Command } from "commander";
import { endpointResolver } from "../../client/endpoint.ts";
import { connect, type Fleet } from "../../client/index.ts";
import { systemClock, within } from "../../core/clock.ts";
import { FleetError, messageOf } from "../../core/errors.ts";
import { addConnectionFlags, type ConnectionFlags } from "../input/flags.ts";
import { delegated } from "../local/delegate.ts";
import { wantsLocalSystem } from "../local/settings.ts";
import { ensureLocalSystem } from "../local/system.ts";
import { EXIT, exitWhenFlushed } from "../output/exit.ts";
import { printError } from "../output/print.ts";
import { registerInstall } from "./mcp-install.ts";
import { tracing } from "../../core/tracing.ts";

interface McpFlags extends ConnectionFlags {
  readOnly?: boolean;
}

/** With a tool's own longest wait, this stays under the minute after which hosts give up. */
const START_WAIT_MS = 9000;

const READS = ["function(direction:read,!direction:write)", "event(*)"];

async function openFleet(flags: McpFlags): Promise<Fleet> {
  if (wantsLocalSystem(flags)) await ensureLocalSystem();
  const { url, token } = flags.readOnly
    ? await delegated(flags, "mcp-read-only", { role: "agent", allow: READS })
    : await delegated(flags, "mcp", { role: "agent" });
  return connect({ url, token, exactIntegers: true });
}

/** Starts beside the handshake, for which hosts allow only seconds. A failed start is tried again. */
function onceStarted<Started>(work: () => Promise<Started>): () => Promise<Started> {
  let starting: Promise<Started> | undefined;
  const start = (): Promise<Started> => {
    const attempt = work();
    attempt.catch((error: unknown) => {
      starting = undefined;
      printError(messageOf(error));
    });
    return attempt;
  };
  starting = start();
  return async () => {
    const started = await within(systemClock, START_WAIT_MS, (starting ??= start()));
    if (started) return started;
    const message = "The local system is still starting. Nothing was sent; try again in a moment.";
    throw new FleetError("connection_error", message, { sent: false });
  };
}

async function serve(flags: McpFlags): Promise<void> {
  // A URL or a token that cannot be right is refused at once.
  endpointResolver(flags);
  const fleet = onceStarted(() => openFleet(flags));
  const { serveStdio } = await import("../../gateway/mcp/stdio.ts");
  await serveStdio({ fleet, readOnly: flags.readOnly });
  await tracing.tracer?.flush();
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
