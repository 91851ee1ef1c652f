import { type Clock, within } from "../core/clock.ts";
import type { FleetError } from "../core/errors.ts";
import type {
  Call,
  CancelCall,
  Confirmation,
  Credit,
  Resend,
  StopChange,
} from "../proto/gen/fleetcall/v1/device_pb.ts";
import { Calls } from "./calls/calls.ts";
import type { CallHost } from "./calls/open-call.ts";
import type { Device, DeviceDefinition } from "./definition.ts";
import { Events } from "./events.ts";
import { Failsafe } from "./failsafe.ts";
import { Connection, type ConnectionListener } from "./link/connection.ts";
import type { Stream } from "./link/stream.ts";
import { Uplink } from "./link/uplink.ts";
import type { Platform } from "./options.ts";
import { Declarations } from "./declarations.ts";
import type { Profile } from "./profile.ts";
import type { Reporter } from "./reporter.ts";
import { Status } from "./status.ts";
import { tickerOf } from "./time/ticker.ts";

/** How long a stop waits for aborted handlers, and then for buffered events. */
const GRACE_MS = 2000;
/** A call that is held for this long leaves time to measure the clock afresh. */
const REMEASURE_LEAD_MS = 100;

export interface PresenceParts {
  readonly definition: DeviceDefinition;
  readonly profile: Profile;
  readonly device: Device;
  readonly clock: Clock;
  readonly platform: Platform;
  readonly reporter: Reporter;
  /** The control plane has sent the device away for good. */
  readonly onRefused: (error: FleetError) => void;
}

const randomId = (): string => Array.from(crypto.getRandomValues(new Uint32Array(4)), (n) => n.toString(36)).join("");

/** A device's side of the protocol: its calls, events and status, over whichever stream it has. */
export class Presence implements ConnectionListener, CallHost {
  readonly clock: Clock;
  readonly device: Device;
  readonly profile: Profile;
  readonly uplink = new Uplink();
  readonly status: Status;
  readonly events: Events;
  readonly declarations: Declarations;
  readonly failsafe: Failsafe | undefined;
  private readonly calls: Calls;
  private readonly connection: Connection;
  private readonly bootId = randomId();
  private helloStatusJson = "";
  private onWelcomed: (() => void) | undefined;
  private stopTicking: (() => void) | undefined;

  constructor(private readonly parts: PresenceParts) {
    ({ clock: this.clock, device: this.device, profile: this.profile } = parts);
    this.status = new Status(parts.definition, this.profile, this.uplink, parts.reporter.error);
    this.events = new Events(this.profile, this.uplink);
    this.declarations = new Declarations(this.profile, this.uplink);
    this.calls = new Calls(this);
    const { failsafe } = parts.definition;
    const endCalls = (why: string): void => this.calls.end(["acts", "reads"], why);
    this.failsafe = failsafe && new Failsafe(failsafe.afterMs, { ...parts, report: parts.reporter.error, endCalls });
    this.connection = new Connection(this.clock, parts.platform, this.uplink, this);
  }

  /** Resolves at the first welcome. Throws if the status is defined wrongly. */
  join(): Promise<void> {
    this.status.begin();
    this.stopTicking = tickerOf(this.clock).add(() => this.tick());
    return new Promise((resolve) => {
      this.onWelcomed = resolve;
      this.connection.dial();
    });
  }

  /** Takes no more calls, and gives the aborted handlers a moment to end. */
  async endCalls(): Promise<void> {
    this.stopTicking?.();
    this.failsafe?.close();
    await within(this.clock, GRACE_MS, this.calls.close());
    this.status.freeze();
  }

  async leave(): Promise<void> {
    if (this.uplink.online)
      await within(this.clock, GRACE_MS, Promise.all([this.events.sent(), this.calls.ledger.uploads?.sent()]));
    await this.connection.close();
  }

  hello(): ReturnType<ConnectionListener["hello"]> {
    this.helloStatusJson = this.status.json;
    return {
      deviceId: this.profile.id,
      declaration: this.declarations.forHello(),
      statusJson: this.status.json,
      ephemeral: this.parts.definition.ephemeral,
      evaluatesWhere: true,
      takesLabels: true,
      holdsCalls: true,
      resends: true,
      lanes: true,
      guards: true,
      keptStops: this.calls.keptStops,
      bootId: this.bootId,
      guest: this.parts.platform.guests,
      offline: this.parts.platform.offline,
      openCallIds: this.calls.openIds(),
    };
  }

  onOnline(url: string): void {
    this.status.resume(this.helloStatusJson);
    this.declarations.resume();
    this.tellStops();
    this.calls.resume();
    this.events.resume();
    this.parts.reporter.online(url);
    this.onWelcomed?.();
    this.onWelcomed = undefined;
  }

  onOffline(error: FleetError): void {
    this.parts.reporter.offline(error);
  }

  onWarning(error: FleetError): void {
    this.parts.reporter.error(error, "connection");
  }

  onRefused(error: FleetError): void {
    this.parts.onRefused(error);
  }

  onCall(call: Call, stream: Stream): void {
    const { time } = stream;
    if (time.stale() || (call.fireAtMs ?? 0) - time.now() > REMEASURE_LEAD_MS) stream.measureClock();
    this.calls.receive(call, time);
  }

  onCancel(cancel: CancelCall): void {
    this.calls.cancel(cancel);
  }

  onStopChange(change: StopChange, stream: Stream): void {
    this.calls.changeStop(change);
    if (stream !== this.uplink.stream && !change.released) this.tellStops();
  }

  onConfirmation({ answers, emissions }: Confirmation): void {
    this.calls.ledger.confirm(answers);
    this.events.confirm(emissions);
  }

  onResend({ callIds, fromSequence }: Resend): void {
    for (const callId of callIds) this.calls.ledger.resend(callId);
    if (fromSequence > 0) this.events.resend(fromSequence);
  }

  onCredit(credit: Credit): void {
    this.calls.credit(credit);
  }

  onPartTaken(): void {
    this.calls.ledger.uploads?.taken();
  }

  onDeclared(): void {
    this.declarations.confirm();
  }

  /** A stop can arrive on the stream that the device is leaving, and only a dispatcher that knows of it tells of its release. */
  private tellStops(): void {
    const value = this.calls.keptStops;
    if (value?.ids.length) this.uplink.send({ case: "keptStops", value });
  }

  private tick(): void {
    this.status.sample();
    if (this.uplink.stream?.time.stale()) this.uplink.stream.measureClock();
  }
}
