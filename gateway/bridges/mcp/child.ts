// An MCP server that the bridge runs, and talks to on stdio.
import { spawn } from "node:child_process";
import { once } from "node:events";
import { mkdtemp, rm } from "node:fs/promises";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { setImmediate as nextTurn } from "node:timers/promises";
import type { Transport } from "@modelcontextprotocol/client";
import { FleetError, messageOf } from "../../../core/errors.ts";
import { endGroup, groups } from "../../../edge-agent/drivers/commands/process-groups.ts";
import { LineTransport } from "../../mcp/line-transport.ts";

const LONGEST_LINE_BYTES = 32 * 1024 * 1024;
const SECRETS = /^(FLEETCALL_.*|HASS_TOKEN|MQTT_PASSWORD|MCP_SERVER_TOKEN)$/;

export interface Channel {
  readonly transport: Transport;
  /** Resolves to why, if it ends by itself. */
  readonly ended?: Promise<Error>;
  close(): Promise<void>;
}

export async function startChild(
  [program = "", ...args]: readonly string[],
  note: (text: string) => void,
): Promise<Channel> {
  // With the usual home, any fleetcall client that the server starts would find the local admin's token.
  const home = await mkdtemp(join(tmpdir(), "fleetcall-mcp-"));
  const removeHome = (): Promise<void> => rm(home, { recursive: true, force: true }).catch(() => {});
  const env = {
    ...Object.fromEntries(Object.entries(process.env).filter(([name]) => !SECRETS.test(name))),
    FLEETCALL_HOME: home,
  };
  const child = spawn(program, args, { env, detached: process.platform !== "win32", windowsHide: true });
  await once(child, "spawn").catch(async (cause: NodeJS.ErrnoException) => {
    await removeHome();
    const why = cause.code === "ENOENT" ? "it is not installed" : messageOf(cause);
    const advice = / /.test(program)
      ? " Write the command and its arguments as separate words, without quotes around them all."
      : "";
    throw new FleetError("invalid_argument", `Cannot run ${program}: ${why}.${advice}`);
  });
  const leader = child.pid!;
  groups.add(leader);
  child.stdin.on("error", () => {});
  child.stderr.setEncoding("utf8").on("data", (text: string) =>
    text
      .split("\n")
      .filter((line) => line.trim())
      .forEach(note),
  );
  // The client handles a progress note a little later than a response, and would drop one that comes just before it.
  const transport = new LineTransport(child.stdout, child.stdin, LONGEST_LINE_BYTES, (message) =>
    "method" in message ? undefined : nextTurn(true),
  );
  transport.onunreadable = (why) => note(`A line of its output was ignored. ${why}`);
  const exit = once(child, "exit") as Promise<[number | null, string | null]>;
  const close = async (): Promise<void> => {
    child.stdin.end();
    await endGroup(leader);
    groups.delete(leader);
    await removeHome();
  };
  const ended = exit.then(async ([code, signal]) => {
    // Its last answer may still be in the pipe, which a process that it started can hold open.
    await endGroup(leader);
    await nextTurn();
    return new Error(`${program} ended with ${signal ?? `exit code ${code}`}`);
  });
  return { transport: transport, ended, close };
}
