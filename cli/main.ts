#!/usr/bin/env node
import { readFileSync } from "node:fs";
import { Command, CommanderError } from "commander";
import { FleetError, messageOf } from "../core/errors.ts";
import { applyContextFlag, takesContext } from "./contexts/selection.ts";
import { contextFlag } from "./input/flags.ts";
import { EXIT, exitCodeOf, exitWhenFlushed } from "./output/exit.ts";
import { printError } from "./output/print.ts";
import { safeLines } from "./output/text.ts";

/** In the order of the help. Only the file of the command asked for is loaded, so that a call starts quickly. */
const COMMANDS: Record<string, () => Promise<{ register(program: Command): void }>> = {
  demo: () => import("./commands/demo.ts"),
  up: () => import("./commands/up.ts"),
  down: () => import("./commands/down.ts"),
  status: () => import("./commands/status.ts"),
  service: () => import("./commands/service.ts"),
  console: () => import("./commands/console.ts"),
  serve: () => import("./commands/serve.ts"),
  doctor: () => import("./commands/doctor.ts"),
  storage: () => import("./commands/storage.ts"),
  backup: () => import("./commands/backup.ts"),
  restore: () => import("./commands/restore.ts"),
  scan: () => import("./commands/scan.ts"),
  simulate: () => import("./commands/simulate.ts"),
  run: () => import("./commands/run.ts"),
  estop: () => import("./commands/estop.ts"),
  discover: () => import("./commands/discover.ts"),
  "discover-labels": () => import("./commands/discover-labels.ts"),
  query: () => import("./commands/query.ts"),
  devices: () => import("./commands/devices.ts"),
  device: () => import("./commands/device.ts"),
  label: () => import("./commands/label.ts"),
  invoke: () => import("./commands/invoke.ts"),
  "invoke-device-with-fallback": () => import("./commands/invoke-device-with-fallback.ts"),
  "invoke-many": () => import("./commands/invoke-many.ts"),
  broadcast: () => import("./commands/broadcast.ts"),
  await: () => import("./commands/await.ts"),
  retry: () => import("./commands/retry.ts"),
  cancel: () => import("./commands/cancel.ts"),
  operations: () => import("./commands/operations.ts"),
  guards: () => import("./commands/guards.ts"),
  claim: () => import("./commands/claim.ts"),
  rule: () => import("./commands/rule.ts"),
  release: () => import("./commands/release.ts"),
  approvals: () => import("./commands/approvals.ts"),
  approve: () => import("./commands/approve.ts"),
  reject: () => import("./commands/reject.ts"),
  subscribe: () => import("./commands/subscribe.ts"),
  send: () => import("./commands/send.ts"),
  inbox: () => import("./commands/inbox.ts"),
  receipts: () => import("./commands/receipts.ts"),
  history: () => import("./commands/history.ts"),
  room: () => import("./commands/room.ts"),
  state: () => import("./commands/state.ts"),
  worker: () => import("./commands/worker.ts"),
  schedule: () => import("./commands/schedule.ts"),
  relay: () => import("./commands/relay.ts"),
  token: () => import("./commands/token.ts"),
  invite: () => import("./commands/invite.ts"),
  join: () => import("./commands/join.ts"),
  leave: () => import("./commands/leave.ts"),
  context: () => import("./commands/context.ts"),
  whoami: () => import("./commands/whoami.ts"),
  audit: () => import("./commands/audit.ts"),
  bridge: () => import("./commands/bridge.ts"),
  mcp: () => import("./commands/mcp.ts"),
};

async function createProgram(name = ""): Promise<Command> {
  const manifest = readFileSync(new URL("../../package.json", import.meta.url), "utf8");
  const { version, description } = JSON.parse(manifest) as { version: string; description: string };
  const asked = Object.hasOwn(COMMANDS, name) ? COMMANDS[name] : undefined;
  const program = new Command("fleetcall")
    .description(description)
    .version(version)
    .addOption(contextFlag())
    .hook("preAction", (_, command) => applyContextFlag(command))
    .enablePositionalOptions()
    .exitOverride()
    .configureHelp({ subcommandTerm: (command) => command.name() })
    .configureOutput({ outputError: (text, write) => write(safeLines(text)) })
    .showHelpAfterError(`Run "fleetcall ${asked ? `${name} ` : ""}--help" for usage.`);
  const loaders = asked ? [asked] : name === "--version" || name === "-V" ? [] : Object.values(COMMANDS);
  for (const command of await Promise.all(loaders.map((load) => load()))) command.register(program);
  // As in "fleetcall token --context lab list".
  for (const group of program.commands.filter((command) => command.commands.length > 0 && !takesContext(command)))
    group.addOption(contextFlag().hideHelp());
  return program;
}

/** The arguments from the command's name on. Only `--context` can come before it. */
function fromCommandOn(args: readonly string[]): readonly string[] {
  if (args[0] === "--context") return fromCommandOn(args.slice(2));
  return args[0]?.startsWith("--context=") ? fromCommandOn(args.slice(1)) : args;
}

/** Says what went wrong, unless commander already has, and gives the exit code. */
function reportFailure(error: unknown): number {
  if (error instanceof CommanderError) return error.exitCode === 0 ? EXIT.done : EXIT.usage;
  if (error instanceof FleetError) {
    printError(error.message);
    return exitCodeOf(error);
  }
  const stack = process.env.FLEETCALL_DEBUG && error instanceof Error ? error.stack : undefined;
  printError(stack ?? `${messageOf(error)}\nThis was not expected. Set FLEETCALL_DEBUG=1 to see where it happened.`);
  return EXIT.refused;
}

// A reader that has seen enough, such as `head`, is no error.
process.stdout.on("error", (error: NodeJS.ErrnoException) => {
  if (error.code === "EPIPE") process.exit();
  printError(`Cannot write the output: ${error.message}.`);
  process.exit(EXIT.refused);
});
process.stderr.on("error", () => undefined);

// A command that listens for Ctrl-C itself also decides how it ends.
process.on("SIGINT", () => {
  if (process.listenerCount("SIGINT") === 1) process.exit(EXIT.interrupted);
});

try {
  await (await createProgram(fromCommandOn(process.argv.slice(2))[0])).parseAsync();
} catch (error) {
  await exitWhenFlushed(reportFailure(error));
}
