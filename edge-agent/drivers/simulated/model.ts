import { type Device, type DeviceDefinition, rpc, type RpcDefinition } from "../../definition.ts";

/** What the status of every simulated device has. */
export interface BaseState {
  battery: number;
  availability: "idle" | "stopped";
}

/** One device's part in a simulated fleet. */
export interface Simulated {
  definition: DeviceDefinition;
  /** Makes something happen to the running device, which it reports as an event. */
  happen?: (device: Device, turn: number) => void;
}

/** Which device of its kind to make. */
export interface Slot {
  id: string;
  /** From 0. */
  index: number;
  /** How many of its kind the fleet has. */
  count: number;
}

/** A kind of device. Its devices share their functions, events and schemas, and differ only in their state. */
export type Model = (slot: Slot) => Simulated;

export const READ = { direction: "read" };
export const WRITE = { direction: "write" };

/** A whole number below `range` that looks random, and is the same on every run. */
export function scatter(seed: number, range: number): number {
  const mixed = Math.imul(seed + 1, 0x9e3779b1);
  return (Math.imul(mixed ^ (mixed >>> 15), 0x85ebca6b) >>> 8) % range;
}

export function benchOf(index: number): string {
  return `lab-${index % 2 === 0 ? "A" : "B"}/bench-${(Math.floor(index / 2) % 10) + 1}`;
}

/** The states of one model's devices. A state is its device's status, so a function's effect shows in discovery. */
export class States<Own extends object> {
  private readonly byId = new Map<string, Own & BaseState>();

  /** `estop` and `resume`, which every simulated device has. */
  readonly safetyFunctions: Record<string, RpcDefinition> = {
    estop: rpc({
      description: "Stop at once, and refuse physical work until resume is called.",
      labels: { ...WRITE, safety: "critical" },
      handler: (_params, { device }) => this.setStopped(device, true),
    }),
    resume: rpc({
      description: "Accept work again after an emergency stop.",
      labels: { ...WRITE, safety: "critical" },
      handler: (_params, { device }) => this.setStopped(device, false),
    }),
  };

  /** `seed` keeps the batteries of different models apart. */
  constructor(private readonly seed: number) {}

  add({ id, index }: Slot, own: Own): Own & BaseState {
    const state = { availability: "idle" as const, battery: 10 + scatter(this.seed + 4 * index, 91), ...own };
    this.byId.set(id, state);
    return state;
  }

  of({ id }: Device): Own & BaseState {
    return this.byId.get(id)!;
  }

  /** Like `of`, for work that an emergency stop forbids. */
  working(device: Device): Own & BaseState {
    const state = this.of(device);
    if (state.availability !== "stopped") return state;
    throw Object.assign(new Error("The device is in an emergency stop. Call resume first."), { code: "stopped" });
  }

  private setStopped(device: Device, stopped: boolean): { stopped: boolean } {
    this.of(device).availability = stopped ? "stopped" : "idle";
    return { stopped };
  }
}
