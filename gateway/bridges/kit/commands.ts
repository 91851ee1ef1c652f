// The rule for every command that has no reply: it has succeeded when the device's side reports the wanted values.
import { systemClock } from "../../../core/clock.ts";
import { isJsonObject, type JsonObject, type JsonValue } from "../../../core/json.ts";
import { NoAnswer, timeLeftMs, whenAborted } from "../../../edge-agent/calls/relayed.ts";
import type { CallContext } from "../../../edge-agent/definition.ts";
import type { BridgedDevice } from "./bridged-device.ts";

/** How long weak evidence waits for better, or for a failure. */
const GRACE_MS = 1000;
const NO_REPORT = "Nothing that the device reports can confirm this.";

/** A value that a command should lead to. A number may be off by `tolerance`, since devices round. */
export interface Wanted {
  readonly value: JsonValue;
  readonly tolerance?: number | undefined;
  /** For a device with coarse steps: the step that it goes to. The tolerance is then around this. */
  readonly step?: number | undefined;
}

export interface Command {
  /** By their keys in the status. */
  readonly wanted: ReadonlyMap<string, Wanted>;
  /** The params, or the function, of which the device never reports anything. */
  readonly unreported: readonly string[];
  /** Throws `NotRun` if nothing was sent. The command ends no sooner than this resolves. */
  send(open: OpenCommand): void | Promise<void>;
}

export type CommandResult =
  | { confirmed: true; reported: JsonObject }
  | { confirmed: false; reported: JsonObject; unconfirmed: string[]; note: string };

/** The device's side has said that the command did not work. */
export class DeviceFailure extends Error {
  readonly code = "device_failed";
}

function isNear(reported: JsonValue | undefined, wanted: JsonValue, tolerance = 0): boolean {
  if (typeof wanted === "number") return typeof reported === "number" && Math.abs(reported - wanted) <= tolerance;
  if (Array.isArray(wanted))
    return (
      Array.isArray(reported) &&
      reported.length === wanted.length &&
      wanted.every((item, at) => isNear(reported[at], item, tolerance))
    );
  if (!isJsonObject(wanted)) return reported === wanted;
  return (
    isJsonObject(reported) && Object.entries(wanted).every(([key, item]) => isNear(reported[key], item, tolerance))
  );
}

/** A command that has been sent, and waits for its evidence. */
export class OpenCommand {
  /** The wanted keys that nothing has confirmed yet. */
  awaited: readonly string[];
  private readonly reported: [key: string, value: JsonValue][] = [];
  private isSent = false;
  private doubt: { why: string; isFinal: boolean; cancel(): void } | undefined;

  constructor(
    readonly command: Command,
    private readonly context: CallContext,
    private readonly end: (ending: CommandResult | Error) => void,
  ) {
    this.awaited = [...command.wanted.keys()];
  }

  /** The awaited keys that have their wanted values in `values`. */
  heldIn(values: JsonObject): string[] {
    return this.awaited.filter((key) => {
      const { value, tolerance, step } = this.command.wanted.get(key)!;
      return values[key] === value || isNear(values[key], step ?? value, tolerance);
    });
  }

  /** Whether `values` has the wanted value of this key, with no rounding. */
  isExactIn(values: JsonObject, key: string): boolean {
    return isNear(values[key], this.command.wanted.get(key)!.value);
  }

  /** Takes values that the device's side has reported since the command was sent. Returns whether any was awaited. */
  confirm(values: JsonObject): boolean {
    const held = this.heldIn(values);
    for (const key of held) this.reported.push([key, values[key]!]);
    this.awaited = this.awaited.filter((key) => !held.includes(key));
    this.finishIfDone();
    return held.length > 0;
  }

  /** Takes values that may be older than the command. If they are all as wanted, it soon ends as sent but unconfirmed. */
  suggest(values: JsonObject, why: string, graceMs = GRACE_MS): void {
    const { length } = this.awaited;
    if (this.doubt || length === 0 || this.heldIn(values).length < length) return;
    const cancel = systemClock.after(Math.min(graceMs, timeLeftMs(this.context) / 2), () => {
      this.doubt!.isFinal = true;
      this.finishIfDone();
    });
    this.doubt = { why, isFinal: false, cancel };
  }

  fail(error: Error): void {
    this.finish(error);
  }

  onSent(): void {
    this.isSent = true;
    this.finishIfDone();
  }

  private finishIfDone(): void {
    const { awaited, doubt } = this;
    if (!this.isSent || (awaited.length > 0 && !doubt?.isFinal)) return;
    const reported = Object.fromEntries(this.reported);
    const unconfirmed = [...awaited, ...this.command.unreported];
    if (unconfirmed.length === 0) return this.finish({ confirmed: true, reported });
    const note = `It was sent, but not confirmed. ${awaited.length > 0 ? doubt!.why : NO_REPORT}`;
    this.finish({ confirmed: false, reported, unconfirmed, note });
  }

  private finish(ending: CommandResult | Error): void {
    this.doubt?.cancel();
    this.end(ending);
  }
}

/** The commands of one device. Each is sent once, and is `unknown` if its evidence has not come by the deadline. */
export class Commands {
  /** Oldest first. */
  readonly open = new Set<OpenCommand>();

  constructor(private readonly device: BridgedDevice) {}

  run(command: Command, context: CallContext): Promise<CommandResult> {
    return new Promise((resolve, reject) => {
      const open = new OpenCommand(command, context, (ending) => {
        this.open.delete(open);
        cancelTimer();
        if (ending instanceof Error) reject(ending);
        else resolve(ending);
      });
      const cancelTimer = systemClock.after(timeLeftMs(context), () => open.fail(new NoAnswer()));
      whenAborted(context, () =>
        open.fail(this.device.interruption(context, "The command was already sent, and may still take effect.")),
      );
      this.open.add(open);
      new Promise((sent) => sent(command.send(open))).then(
        () => open.onSent(),
        (error: Error) => open.fail(error),
      );
    });
  }

  /** Takes a fresh report from the device. `status` is all that is known of it. */
  hear(values: JsonObject, status: JsonObject): void {
    for (const open of this.open) {
      if (open.confirm(values)) open.suggest(status, "The device had this value before, and did not report it again.");
    }
  }

  failAll(why: string): void {
    for (const open of this.open) open.fail(new DeviceFailure(why));
  }
}
