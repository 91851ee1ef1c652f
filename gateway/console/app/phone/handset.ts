import { type ConnectionStatus, type Device, startDevice } from "../../../../edge-agent/browser.ts";
import { Hardware } from "./hardware.ts";
import { savedTicket, type Seat, type Ticket } from "./ticket.ts";
import { BASE_URL } from "../lib/base.ts";

/** Keeps the screen on while the page is in view. A browser lets go of that whenever it is not. */
function stayAwake(): void {
  if (!document.hidden) navigator.wakeLock?.request("screen").catch(() => {});
}

/** This page as an ephemeral device. After a locked screen or a lost network, the edge agent dials again by itself. */
export class Handset {
  readonly hardware = new Hardware((colour) => this.paint(colour));
  private device: Device | undefined;

  constructor(readonly ticket: Ticket) {}

  async start(onConnection: (status: ConnectionStatus) => void): Promise<void> {
    const { ticket, hardware } = this;
    this.paint(ticket.screen);
    for (const event of ["visibilitychange", "click"]) document.addEventListener(event, stayAwake);
    document.addEventListener("click", () => void hardware.allowSound());
    stayAwake();
    const status = (): object => {
      const { seat_row, seat_col, screen } = ticket;
      return { seat_row, seat_col, screen, flashlight: hardware.flashlight, visible: !document.hidden };
    };
    const definition = {
      id: ticket.id,
      ephemeral: true,
      identity: { device_type: "phone" },
      status,
      ...this.declared(),
    };
    this.device = await startDevice(definition, { url: BASE_URL, token: ticket.token, onConnection });
  }

  move(seat: Partial<Seat>): Promise<void> {
    savedTicket.write(Object.assign(this.ticket, seat));
    return this.declare();
  }

  async allowFlashlight(): Promise<void> {
    await this.hardware.allowFlashlight(() => void this.declare());
    await this.declare();
  }

  async leave(): Promise<void> {
    savedTicket.write(undefined);
    this.paint("black", false);
    await this.device?.stop();
  }

  private declared(): Parameters<Device["update"]>[0] {
    return {
      labels: { category: "phone", location: `hall/row-${this.ticket.seat_row}` },
      functions: this.hardware.functions(),
    };
  }

  private async declare(): Promise<void> {
    await this.device?.update(this.declared());
  }

  /** Set at once, and not through a redraw, so that it happens on the beat. */
  private paint(colour: string, keep = true): void {
    document.body.style.backgroundColor = this.ticket.screen = colour;
    document.body.classList.toggle("lit", colour !== "black");
    if (keep) savedTicket.write(this.ticket);
  }
}
