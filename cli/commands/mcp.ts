import type { Command } from "commander";
import { ignoreCurrentContext } from "../../client/endpoint/contexts.ts";
import { endpointResolver } from "../../client/endpoint/endpoint.ts";
import { connect } from "../../client/index.ts";
import { systemClock, within } from "../../core/clock.ts";
import { FleetError, messageOf } from "../../core/errors.ts";
import { addEndpointFlags, type ConnectionFlags, labelFlag, listFlag, usageError, valueFlag } from "../input/flags.ts";
import { delegated, type Needs } from "../local/delegate.ts";
import { wantsLocalSystem } from "../local/settings.ts";
import { ensureLocalSystem } from "../local/system.ts";
import { EXIT, exitWhenFlushed } from "../output/exit.ts";
import { printError } from "../output/print.ts";
import { interestsFlag, registerInstall } from "./mcp-install.ts";
import { tracing } from "../../core/tracing.ts";
import { checkTokenName } from "../../core/access/permissions.ts";
import { deferred } from "../../core/deferred.ts";
import type { LabelValue } from "../../core/device.ts";
import { DEFAULT_LIMITS } from "../../core/limits.ts";
import { compilePredicate } from "../../core/predicate/predicate.ts";
import { parseSelector } from "../../core/selector/parse.ts";
import type { PushOptions } from "../../gateway/mcp/pusher.ts";
import type { Connected } from "../../gateway/mcp/channel.ts";

interface McpFlags extends ConnectionFlags, PushOptions {
  readOnly?: boolean;
  as?: string;
  label?: Record<string, LabelValue>;
}

type Opened = Connected & { movable?: boolean };

/** With a tool's own longest wait, this stays under the minute after which hosts give up. */
const START_WAIT_MS = 9000;
const LEAVE_MS = 500;

const READS = ["function(direction:read,!direction:write)", "event(*)"];

async function open(flags: McpFlags, client: Promise<string>): Promise<Opened> {
  if (wantsLocalSystem(flags)) await ensureLocalSystem();
  const needs: Needs = { role: "agent", ...(flags.readOnly && { allow: READS }) };
  if (flags.as !== undefined) {
    const { takeSeat } = await import("../agents/seating.ts");
    return takeSeat({ ...flags, as: flags.as }, needs, await client);
  }
  const { url, token } = await delegated(flags, flags.readOnly ? "mcp-read-only" : "mcp", needs);
  return { fleet: connect({ url, token, exactIntegers: true }) };
}

/** Starts beside the handshake, for which hosts allow only seconds. A failed start is tried again. */
class Opening {
  latest: Opened | undefined;
  private starting: Promise<Opened> | undefined;
  private begun = false;

  constructor(private readonly work: () => Promise<Opened>) {}

  readonly begin = (): void => {
    if (!this.begun) this.starting ??= this.start();
    this.begun = true;
  };

  readonly connected = async (): Promise<Opened> => {
    const started = await within(systemClock, START_WAIT_MS, (this.starting ??= this.start()));
    if (started) return started;
    const message = "The local system is still starting. Nothing was sent; try again in a moment.";
    throw new FleetError("connection_error", message, { sent: false });
  };

  private start(): Promise<Opened> {
    const attempt = this.work();
    attempt.then(
      async (opened) => {
        this.latest = opened;
        await opened.seat?.closed;
        if (!opened.seat?.lost) return;
        printError(opened.seat.lost.message);
        // Two hosts that start at once can pick the same name.
        if (opened.movable && opened.seat.lost.code === "conflict") this.starting = undefined;
      },
      (error: unknown) => {
        this.starting = undefined;
        printError(messageOf(error));
      },
    );
    return attempt;
  }
}

/** What cannot be right is refused at once. */
function checkFlags(flags: McpFlags): void {
  endpointResolver(flags);
  if (flags.as === undefined && (flags.label ?? flags.watch ?? flags.pushWhere))
    throw usageError("--label, --watch and --push-where need --as.");
  if (flags.as === undefined && flags.interests !== undefined) throw usageError("--interests needs --as.");
  if (flags.as !== undefined) checkTokenName(flags.as);
  if (flags.pushWhere !== undefined) compilePredicate(flags.pushWhere, DEFAULT_LIMITS);
  const wrong = flags.watch?.find((text) => parseSelector(text, DEFAULT_LIMITS).member?.axis !== "event");
  if (wrong !== undefined) throw usageError(`--watch ${wrong} names no events. End it with .event(NAME) or .event(*).`);
}

async function serve(flags: McpFlags): Promise<void> {
  // A host must not move to another fleet when the operator switches.
  ignoreCurrentContext();
  checkFlags(flags);
  const client = deferred<string>();
  const opening = new Opening(() => open(flags, client.promise));
  const { serveStdio } = await import("../../gateway/mcp/stdio.ts");
  const { readOnly, watch, pushWhere, interests } = flags;
  const onClient = flags.as === undefined ? undefined : client.resolve;
  await serveStdio({
    connected: opening.connected,
    onUse: opening.begin,
    readOnly,
    watch,
    pushWhere,
    interests,
    onClient,
  });
  await Promise.all([
    tracing.tracer?.flush(),
    within(systemClock, LEAVE_MS, Promise.resolve(opening.latest?.seat?.leave())),
  ]);
  await exitWhenFlushed(EXIT.done);
}

export function register(program: Command): void {
  const mcp = program
    .command("mcp")
    .description("serve the fleet to an LLM host over MCP, on stdin and stdout")
    .option("--read-only", "offer discovery, and calls only to functions labelled direction:read")
    .addOption(valueFlag("--as <NAME>", "put the host on the fleet, with an inbox; auto names it after its project"))
    .addOption(labelFlag("a label of the host, such as role=reviewer; repeat it for more"))
    .addOption(listFlag("--watch <SELECTOR>", "also push these events to the host; repeat it for more"))
    .addOption(valueFlag("--push-where <E>", "push only what this holds for, such as 'priority != \"low\"'"))
    .addOption(interestsFlag());
  addEndpointFlags(mcp, 'the fleet to serve (default: FLEETCALL_CONTEXT, else "default", whichever is current)').action(
    serve,
  );
  registerInstall(mcp);
}
