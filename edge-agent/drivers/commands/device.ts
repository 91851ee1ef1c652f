import { setMaxListeners } from "node:events";
import { resolve } from "node:path";
import { Backoff } from "../../../core/backoff.ts";
import { pause, systemClock } from "../../../core/clock.ts";
import { messageOf, quote } from "../../../core/errors.ts";
import { isFailedStatus } from "../../../core/fleet/status.ts";
import { isJsonObject, type JsonObject, type JsonValue } from "../../../core/json.ts";
import type { Device, DeviceDefinition } from "../../definition.ts";
import type { CommandDevice } from "./file.ts";
import { commandFunction, jsonIn, LONGEST_LINE } from "./functions.ts";
import { linesOf, outputOf } from "./process.ts";
import { statusIn } from "./status.ts";

/** A command that ran this long is started again without a long pause. */
const STEADY_MS = 10_000;

/** The commands that run for as long as their device does. */
class Watchers {
  status: JsonObject = {};
  private readonly ending = new AbortController();
  private readonly loops: Promise<void>[] = [];
  private readonly lastNotes = new Map<string, string>();

  constructor(
    private readonly file: CommandDevice,
    private readonly folder: string,
    private readonly notify: (line: string) => void,
  ) {
    setMaxListeners(0, this.ending.signal);
  }

  /** Throws if the status's command cannot be started, which is a mistake in the file. */
  async start(device: Device): Promise<void> {
    const { status, events } = this.file;
    if (status) {
      this.status = await this.readStatus(status).catch((error: unknown) => {
        if ((error as { code?: unknown }).code === "command_not_started") throw error;
        return this.failedStatus(error);
      });
      const missing = isFailedStatus(this.status) ? [] : status.text.filter((key) => !Object.hasOwn(this.status, key));
      for (const key of missing) this.notify(`status.text names ${quote(key)}, which the status does not have.`);
      this.loops.push(this.followStatus(status));
    }
    for (const [name, entry] of Object.entries(events)) this.loops.push(this.followLines(device, name, entry));
  }

  async stop(): Promise<void> {
    this.ending.abort();
    await Promise.all(this.loops);
  }

  private async readStatus({
    run,
    env,
    cwd,
    timeout,
    max_output,
    text,
  }: NonNullable<CommandDevice["status"]>): Promise<JsonObject> {
    const launch = {
      argv: run,
      env,
      cwd: resolve(this.folder, cwd),
      timeoutMs: timeout,
      maxBytes: max_output,
      keepsStdout: true,
      signal: this.ending.signal,
    };
    return statusIn((await outputOf(launch)).stdout.toString(), run[0]!, text);
  }

  private async followStatus(entry: NonNullable<CommandDevice["status"]>): Promise<void> {
    const { signal } = this.ending;
    for (
      await pause(systemClock, entry.every, signal);
      !signal.aborted;
      await pause(systemClock, entry.every, signal)
    ) {
      this.status = await this.readStatus(entry).catch((error: unknown) => this.failedStatus(error));
    }
  }

  /** Old values must not pass for present ones in `where`, so a failure replaces them. */
  private failedStatus(error: unknown): JsonObject {
    this.note("The status", error);
    return { status_error: messageOf(error) };
  }

  private async followLines(
    device: Device,
    name: string,
    { run, env, cwd, output }: CommandDevice["events"][string],
  ): Promise<void> {
    const { signal } = this.ending;
    const launch = {
      argv: run,
      env,
      cwd: resolve(this.folder, cwd),
      timeoutMs: Infinity,
      maxBytes: Infinity,
      followsChildren: true,
      signal,
    };
    const backoff = new Backoff(systemClock, 1000, 60_000);
    const emit = (line: string): void => {
      try {
        const value = output === "json" ? jsonIn(line, run[0]!) : { line };
        device.emit(name, isJsonObject(value) ? value : { value });
      } catch (error) {
        this.note(`A line for ${name} was dropped`, error);
      }
    };
    for (; !signal.aborted; await backoff.wait(signal)) {
      const startMs = systemClock.monotonic();
      try {
        for await (const line of linesOf(launch, LONGEST_LINE)) if (line.trim() !== "") emit(line);
      } catch (error) {
        this.note(`The command for ${name} will be started again`, error);
      }
      if (systemClock.monotonic() - startMs > STEADY_MS) backoff.reset();
    }
  }

  private note(what: string, error: unknown): void {
    if (this.ending.signal.aborted || this.lastNotes.get(what) === messageOf(error)) return;
    this.lastNotes.set(what, messageOf(error));
    this.notify(`${what}: ${messageOf(error)}`);
  }
}

/** A device whose functions, status and events are commands, which run in `folder`. `notify` hears what goes wrong unasked. */
export function commandDevice(
  file: CommandDevice & {
    id: string;
    /** A function's schema, with each number as the text that the file has for it. */
    writtenParams(name: string): JsonValue;
  },
  folder: string,
  notify: (line: string) => void,
): DeviceDefinition {
  const watchers = new Watchers(file, folder, notify);
  const events = Object.entries(file.events).map(
    ([name, { description, labels, payload }]) => [name, { description, labels, payload }] as const,
  );
  return {
    id: file.id,
    identity: file.identity ?? undefined,
    labels: file.labels ?? undefined,
    ephemeral: file.ephemeral,
    failsafe: file.failsafe && { afterMs: file.failsafe.after },
    status: () => watchers.status,
    functions: Object.fromEntries(
      Object.entries(file.functions).map(([name, entry]) => [
        name,
        commandFunction(name, entry, file.writtenParams(name), folder),
      ]),
    ),
    events: Object.fromEntries(events),
    connect: (device) => watchers.start(device),
    disconnect: () => watchers.stop(),
  };
}
