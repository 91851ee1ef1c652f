import { Command } from "commander";
import { applyContextFlag, takesContext } from "./contexts/selection.ts";
import { COMMAND_NAME, offers } from "./edition.ts";
import { EXAMPLES, LAYOUT, POINTERS } from "./help/layout.ts";
import { contextFlag, usageError } from "./input/flags.ts";
import { safeLines } from "./output/text.ts";
import { terminalWidth, wrapText } from "./output/wrap.ts";

export interface Manifest {
  version: string;
  description: string;
}

type Loader = () => Promise<{ register(program: Command): void }>;

/** By task, in the order of the help. Only the file of the command asked for is loaded, so that a call starts quickly. */
const COMMANDS: Record<string, Record<string, Loader>> = {
  "Get started": {
    demo: () => import("./commands/demo.ts"),
    up: () => import("./commands/up.ts"),
    down: () => import("./commands/down.ts"),
    status: () => import("./commands/status.ts"),
    console: () => import("./commands/console.ts"),
    doctor: () => import("./commands/doctor.ts"),
  },
  "Find devices": {
    devices: () => import("./commands/devices.ts"),
    discover: () => import("./commands/discover.ts"),
    "discover-labels": () => import("./commands/discover-labels.ts"),
    device: () => import("./commands/device.ts"),
    label: () => import("./commands/label.ts"),
    query: () => import("./commands/query.ts"),
    subscribe: () => import("./commands/subscribe.ts"),
  },
  "Call devices": {
    invoke: () => import("./commands/invoke.ts"),
    "invoke-many": () => import("./commands/invoke-many.ts"),
    "invoke-device-with-fallback": () => import("./commands/invoke-device-with-fallback.ts"),
    broadcast: () => import("./commands/broadcast.ts"),
    await: () => import("./commands/await.ts"),
    retry: () => import("./commands/retry.ts"),
    cancel: () => import("./commands/cancel.ts"),
    operations: () => import("./commands/operations.ts"),
    schedule: () => import("./commands/schedule.ts"),
  },
  "Stop and guard devices": {
    estop: () => import("./commands/estop.ts"),
    guards: () => import("./commands/guards.ts"),
    claim: () => import("./commands/claim.ts"),
    rule: () => import("./commands/rule.ts"),
    release: () => import("./commands/release.ts"),
    approvals: () => import("./commands/approvals.ts"),
    approve: () => import("./commands/approve.ts"),
    reject: () => import("./commands/reject.ts"),
  },
  "Add devices": {
    run: () => import("./commands/run.ts"),
    service: () => import("./commands/service.ts"),
    simulate: () => import("./commands/simulate.ts"),
    bridge: () => import("./commands/bridge.ts"),
  },
  "Join and switch between fleets": {
    join: () => import("./commands/join.ts"),
    leave: () => import("./commands/leave.ts"),
    context: () => import("./commands/context.ts"),
    scan: () => import("./commands/scan.ts"),
    whoami: () => import("./commands/whoami.ts"),
  },
  "Give access": {
    invite: () => import("./commands/invite.ts"),
    token: () => import("./commands/token.ts"),
    audit: () => import("./commands/audit.ts"),
  },
  "Work with agents": {
    mcp: () => import("./commands/mcp.ts"),
    worker: () => import("./commands/worker.ts"),
    send: () => import("./commands/send.ts"),
    inbox: () => import("./commands/inbox.ts"),
    receipts: () => import("./commands/receipts.ts"),
    history: () => import("./commands/history.ts"),
    embeddings: () => import("./commands/embeddings.ts"),
    room: () => import("./commands/room.ts"),
    keys: () => import("./commands/keys.ts"),
    state: () => import("./commands/state.ts"),
    relay: () => import("./commands/relay.ts"),
  },
  "Look after a control plane": {
    serve: () => import("./commands/serve.ts"),
    storage: () => import("./commands/storage.ts"),
    backup: () => import("./commands/backup.ts"),
    restore: () => import("./commands/restore.ts"),
  },
  "Find your way": {
    completion: () => import("./commands/completion.ts"),
  },
};

const ENTRIES = Object.entries(COMMANDS).flatMap(([group, loaders]) =>
  Object.entries(loaders).map(([name, load]) => ({ group, name, load })),
);

/** The arguments from the command's name on. Only `--context` can come before it. */
export function fromCommandOn(args: readonly string[]): readonly string[] {
  if (args[0] === "--context") return fromCommandOn(args.slice(2));
  return args[0]?.startsWith("--context=") ? fromCommandOn(args.slice(1)) : args;
}

/** The program with the command of that name, or with all of them if there is none. */
export async function createProgram({ version, description }: Manifest, name = ""): Promise<Command> {
  const asked = ENTRIES.find((entry) => entry.name === name);
  if (asked && !offers(name))
    throw usageError(`${COMMAND_NAME} has only a device's commands. "${name}" needs the full fleetcall package.`);
  const program = new Command(COMMAND_NAME)
    .description(description)
    .version(version)
    .addOption(contextFlag())
    .hook("preAction", (_, command) => applyContextFlag(command))
    .enablePositionalOptions()
    .exitOverride()
    .configureHelp(LAYOUT)
    .addHelpText("before", EXAMPLES)
    .addHelpText("after", POINTERS)
    .configureOutput({ outputError: (text, write) => write(wrapText(safeLines(text), terminalWidth(process.stderr))) })
    .showHelpAfterError(`Run "${COMMAND_NAME} ${asked ? `${name} ` : ""}--help" for usage.`);
  const wanted = asked
    ? [asked]
    : name === "--version" || name === "-V"
      ? []
      : ENTRIES.filter((entry) => offers(entry.name));
  const loaded = await Promise.all(wanted.map(async ({ group, load }) => ({ group, file: await load() })));
  for (const { group, file } of loaded) file.register(program.commandsGroup(`${group}:`));
  // This puts "help" in the last group.
  program.helpCommand(true);
  // As in "fleetcall token --context lab list".
  for (const parent of program.commands.filter((command) => command.commands.length > 0 && !takesContext(command)))
    parent.addOption(contextFlag().hideHelp());
  return program;
}
