// Commands that people know from other tools. Each gets a hint and is never run, since a guess could act on devices.
import type { Command } from "commander";
import { meantName } from "../../core/params/resemblance.ts";
import { COMMAND_NAME, offers } from "../edition.ts";

type Hint = readonly [command: string, purpose: string];

const DEVICES: Hint = ["devices", "list the devices"];
const SHOW: Hint = ["device show ID", "describe one device"];
const OPERATIONS: Hint = ["operations", "list the latest calls"];
const INVOKE: Hint = ["invoke DEVICE FUNCTION", "call one device"];
const FORGET: Hint = ["device forget ID", "remove an offline device"];
const LABEL: Hint = ["label SELECTOR KEY=VALUE", "label devices"];
const SUBSCRIBE: Hint = ["subscribe SELECTOR", "stream events"];
const RUN: Hint = ["run FILE", "run a device"];
const UP: Hint = ["up", "start the control plane here"];
const DOWN: Hint = ["down", "stop the control plane on this machine"];

/** The words that are typed, and what may be meant. */
const HABITS: [typed: string[], ...hints: Hint[]][] = [
  [
    ["call", "exec", "execute", "rpc", "ssh", "device call", "device invoke"],
    INVOKE,
    ["invoke-many SELECTOR", "call every match"],
  ],
  [
    ["describe", "inspect", "show", "info", "device describe", "device get", "device info"],
    SHOW,
    ["await ID", "show an operation"],
  ],
  [["get"], DEVICES, SHOW, OPERATIONS, ["state get KEY", "read shared state"]],
  [["ls", "list", "nodes", "device ls", "device list"], DEVICES, ["discover SELECTOR", "list functions or events"]],
  [
    ["find", "search"],
    ["devices TEXT", "search the devices"],
    ["discover SELECTOR", "list what a selector matches"],
  ],
  [["ps", "top", "jobs"], DEVICES, OPERATIONS, ["status", "see whether the fleet answers"]],
  [
    ["logs", "log", "tail", "events"],
    SUBSCRIBE,
    ["audit", "see who did what"],
    ["status", "find the local system's logs"],
  ],
  [["watch"], ["devices --watch", "watch the devices"], SUBSCRIBE],
  [
    ["login", "signin", "auth", "connect", "enroll"],
    ["join CODE", "join with an invite"],
    ["context add NAME", "keep a URL and a token"],
  ],
  [
    ["logout", "signout", "disconnect"],
    ["leave", "undo a join"],
    ["context remove NAME", "forget a fleet"],
  ],
  [
    ["stop", "halt", "kill", "abort", "shutdown"],
    ["estop SELECTOR", "stop devices, in an emergency"],
    ["cancel ID", "end one operation"],
    DOWN,
  ],
  [["start", "init"], UP, RUN],
  [["restart"], DOWN, UP],
  [["apply", "create", "add", "register", "device add", "device create"], RUN, ["invite", "let another machine join"]],
  [["rm", "remove", "delete", "device rm", "device remove", "device delete"], FORGET],
  [["tag", "annotate"], LABEL],
  [
    ["config", "switch", "use", "ctx", "contexts", "profile"],
    ["context list", "list the fleets"],
    ["context use NAME", "switch to one"],
  ],
  [
    ["install", "enable"],
    ["service install [FILE]", "start at boot"],
    ["mcp install HOST", "add fleetcall to an MCP host"],
  ],
  [
    ["ping", "health"],
    ["status", "see whether the fleet answers"],
    ["doctor", "check the whole connection"],
  ],
  [
    ["dashboard", "ui", "web"],
    ["console", "get a link to the web console"],
  ],
  [["wait"], ["await ID", "wait for an operation"]],
  [["version"], ["--version", "print the version"]],
];

/** Subcommands that are called differently from one tool to the next. */
const SYNONYMS = [
  ["list", "ls", "get-contexts", "current", "current-context"],
  ["remove", "revoke", "uninstall", "delete", "rm"],
  ["add", "create", "install", "new"],
  ["use", "switch", "use-context"],
  ["show", "get", "status", "describe"],
];

/** The subcommand that is left out in `device robot-001`. */
const IMPLIED: Record<string, string> = { device: "show", context: "use" };

const subcommandOf = (command: Command, name: string): Command | undefined =>
  command.commands.find((each) => each.name() === name);

function impliedIn(parent: Command, typed: string): Hint[] {
  const implied = IMPLIED[parent.name()];
  // Commander deals with these, and with near misses of them.
  const names = ["help", ...parent.commands.map((command) => command.name())];
  if (!implied || !/^\w[\w.:@-]*$/.test(typed) || names.includes(typed) || meantName(typed, names)) return [];
  return [[`${parent.name()} ${implied} ${typed}`, ""]];
}

function synonymsIn(parent: Command, typed: string): Hint[] {
  const names = SYNONYMS.find((words) => words.includes(typed)) ?? [];
  const meant = parent.commands.filter((command) => names.includes(command.name()));
  return names.length === 0
    ? impliedIn(parent, typed)
    : meant.map((command) => [`${parent.name()} ${command.name()}`, ""]);
}

/** Ends with a usage error if `words` begin with a command that we lack but have a hint for. */
export function refuseHabit(program: Command, words: readonly string[]): void {
  const [first = "", second = ""] = words[0] === "help" ? words.slice(1) : words;
  const parent = subcommandOf(program, first);
  if (parent && (parent.commands.length === 0 || subcommandOf(parent, second))) return;
  const typed = parent ? `${first} ${second}` : first;
  const [, ...known] = HABITS.find(([habits]) => habits.includes(typed)) ?? [[]];
  const meant = parent && known.length === 0 ? synonymsIn(parent, second) : known;
  const hints = meant.filter(([command]) => command === "--version" || offers(command.split(" ")[0]!));
  if (hints.length === 0) return;
  const width = Math.max(...hints.map(([command]) => command.length));
  const lines = hints.map(([command, purpose]) => `  ${COMMAND_NAME} ${command.padEnd(width)}  ${purpose}`.trimEnd());
  program.error([`error: unknown command '${typed}'. Nothing was done. Did you mean:`, ...lines].join("\n"));
}
