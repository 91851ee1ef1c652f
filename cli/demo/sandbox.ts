import { type ChildProcess, spawn } from "node:child_process";
import { mkdirSync, mkdtempSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join, resolve } from "node:path";
import { FleetError, messageOf } from "../../core/errors.ts";
import { endOf } from "../local/child.ts";
import { compiled } from "../local/roles.ts";
import { type LocalSystem, startLocalSystem } from "../local/system.ts";
import { wantsColour } from "../output/colour.ts";
import { terminalWidth } from "../output/wrap.ts";
import { EXIT } from "../output/exit.ts";
import { shellWord } from "./shell.ts";

const CLI = compiled("cli/main.js");
/** Every other setting may point at the user's own system. */
const KEPT_SETTINGS = ["FLEETCALL_NATS_SERVER", "FLEETCALL_NATS_SOURCES", "FLEETCALL_DEBUG"];

/** A `fleetcall` command that has been started. */
interface Running {
  /** What it prints first. Rejects if it ends without a word. */
  firstOutput(): Promise<string>;
  /** All that it printed. Rejects if it failed. */
  output(): Promise<string>;
  /** Like `output`, for a command that is meant to be refused. */
  refusal(): Promise<string>;
}

function makeHome(): string {
  try {
    return resolve(mkdtempSync(join(tmpdir(), "fleetcall-demo-")));
  } catch (cause) {
    const message = `Cannot make a folder for the demo (${messageOf(cause)}). Set TMPDIR to one that you can write.`;
    throw new FleetError("invalid_argument", message, {}, { cause });
  }
}

/** A throwaway system, with its own home and ports. Making one points this whole process at it. */
export class Sandbox {
  readonly home = makeHome();
  private readonly children = new Map<ChildProcess, Promise<string>>();
  private system: LocalSystem | undefined;

  /** `signal` ends the commands that are running. */
  constructor(private readonly signal: AbortSignal) {
    for (const name of Object.keys(process.env)) {
      if (name.startsWith("FLEETCALL_") && !KEPT_SETTINGS.includes(name)) delete process.env[name];
    }
    process.env.FLEETCALL_HOME = this.home;
    signal.addEventListener("abort", () => void this.endCommands());
  }

  async startSystem(): Promise<LocalSystem> {
    // Once it runs, only `close` stops it, so that the devices leave first.
    const starting = new AbortController();
    const giveUp = (): void => starting.abort();
    this.signal.addEventListener("abort", giveUp);
    this.system = await startLocalSystem({ home: this.home, port: 0, signal: starting.signal });
    this.signal.removeEventListener("abort", giveUp);
    return this.system;
  }

  /** Starts the real `fleetcall` command, which prints as it would on a terminal. */
  start(args: readonly string[]): Running {
    this.signal.throwIfAborted();
    const child = spawn(process.execPath, [CLI, ...args], {
      env: {
        ...process.env,
        FLEETCALL_OUTPUT: wantsColour() ? "color" : "text",
        // The tour indents what the command prints.
        FLEETCALL_COLUMNS: String(terminalWidth() - 2),
      },
      // The channel closes even if this process is killed, which ends the simulator.
      stdio: ["ignore", "pipe", "pipe", "ipc"],
      detached: process.platform !== "win32",
      windowsHide: true,
    });
    const ended = endOf(child);
    this.children.set(child, ended);
    let printed = "";
    const first = new Promise<string>((resolve) => child.stdout?.once("data", (text) => resolve(String(text))));
    for (const stream of [child.stdout, child.stderr]) {
      stream?.setEncoding("utf8").on("data", (text: string) => (printed += text));
    }
    const output = async (expected = 0): Promise<string> => {
      const how = await ended;
      this.signal.throwIfAborted();
      if (child.exitCode === expected) return printed;
      throw new FleetError("internal", `"fleetcall ${args[0]}" ended with ${how}.\n${printed.trimEnd()}`);
    };
    return { output, refusal: () => output(EXIT.refused), firstOutput: () => Promise.race([first, output()]) };
  }

  /** Gives the line that makes `fleetcall` mean this system in another terminal, whatever is installed or set there. */
  shellSetUp(): string {
    const bin = join(this.home, "bin");
    const home = `FLEETCALL_HOME=${shellWord(this.home)}`;
    const launcher = [
      "#!/bin/sh",
      "unset FLEETCALL_CONTEXT FLEETCALL_URL FLEETCALL_TOKEN",
      `${home} exec ${shellWord(process.execPath)} ${shellWord(CLI)} "$@"`,
    ];
    mkdirSync(bin);
    writeFileSync(join(bin, "fleetcall"), `${launcher.join("\n")}\n`, { mode: 0o700 });
    return `export ${home} PATH=${shellWord(bin)}:"$PATH"`;
  }

  /** Ends every process, and deletes the home. */
  async close(): Promise<void> {
    await this.endCommands();
    await this.system?.stop();
    rmSync(this.home, { recursive: true, force: true, maxRetries: 3 });
  }

  private async endCommands(): Promise<void> {
    // Nothing that they hold is worth keeping.
    for (const child of this.children.keys()) child.kill("SIGKILL");
    await Promise.all(this.children.values());
  }
}
