import type { Transport } from "@modelcontextprotocol/server";
import type { Fleet } from "../../client/index.ts";
import { Backoff } from "../../core/backoff.ts";
import { systemClock, within } from "../../core/clock.ts";
import { deferred } from "../../core/deferred.ts";
import type { Push } from "./envelopes.ts";
import { Pusher, type PusherOptions } from "./pusher.ts";
import type { Seat } from "./seat.ts";

/** How long the handshake waits for the host to be on the fleet. Some hosts allow it only 10 s. */
const SEAT_WAIT_MS = 5000;

/** A way to the fleet, with the host's place on it if it has one. */
export interface Connected {
  fleet: Fleet;
  seat?: Seat;
}

/** Keeps a host on the fleet, and pushes its mail and events to it as a channel of Claude Code. */
export class Channel {
  private readonly initialized = deferred();
  private readonly pushers = new WeakMap<Seat, Promise<void>>();

  constructor(
    private readonly connect: () => Promise<Connected>,
    private readonly options: PusherOptions,
    private readonly transport: Transport,
    private readonly ending: AbortSignal,
  ) {}

  /** The handshake waits for this, so that others can find a host once it has connected. */
  async join(): Promise<void> {
    void this.stayOnFleet();
    await within(
      systemClock,
      SEAT_WAIT_MS,
      this.connected().catch(() => {}),
    );
  }

  /** Pushes wait until the handshake is over. */
  open(): void {
    this.initialized.resolve();
  }

  async connected(): Promise<Connected> {
    const { fleet, seat } = await this.connect();
    if (seat && !this.pushers.has(seat)) {
      const lost = new AbortController();
      void seat.closed.then(() => lost.abort());
      const signal = AbortSignal.any([this.ending, lost.signal]);
      this.pushers.set(seat, new Pusher(fleet, seat, this.options, (push) => this.send(push), signal).start());
    }
    if (seat) await this.pushers.get(seat);
    return { fleet, seat };
  }

  /** A host that has lost its name reads that mail no more, but can still stop a robot. */
  async seat(): Promise<Seat> {
    const seat = (await this.connected()).seat!;
    if (seat.lost) throw seat.lost;
    return seat;
  }

  private async send(push: Push): Promise<void> {
    await this.initialized.promise;
    await this.transport.send({ jsonrpc: "2.0", method: "notifications/claude/channel", params: { ...push } });
  }

  private async stayOnFleet(): Promise<void> {
    for (const backoff = new Backoff(systemClock, 500); !this.ending.aborted; await backoff.wait(this.ending))
      await this.connected().then(
        ({ seat }) => seat!.closed,
        () => {},
      );
  }
}
