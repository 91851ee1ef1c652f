// One case of the matrix of broken links: its devices, its calls, and the one write at which a link breaks.
import type { Fleet } from "fleetcall";
import { type Break, breakFirst, type Broken } from "../support/nats-proxy.ts";
import { until } from "../support/until.ts";
import { type Kind, makeCall } from "./calls.ts";
import type { Call, Execution, History, Item } from "./history.ts";
import type { Plane } from "./plane.ts";

/** Of the two dispatchers. Clients try the near one first. */
export const [NEAR, FAR] = [0, 1];

let serial = 0;

export class Rig {
  /** No other case has it. */
  readonly name = `case${++serial}`;
  readonly history = { calls: [] as Call[], executions: [] as Execution[], items: [] as Item[] } satisfies History;
  /** Clients of one dispatcher, and of both. */
  readonly near: Fleet;
  readonly far: Fleet;
  readonly both: Fleet;
  readonly devices: Awaited<ReturnType<Plane["attach"]>>[] = [];
  /** Called as a handler starts. */
  onRun = () => {};
  private breaking?: Promise<Broken>;
  private healing?: Promise<void>;

  constructor(
    readonly plane: Plane,
    private readonly way: Omit<Break, "subject">,
  ) {
    const urls = plane.cluster.dispatchers.map(({ url }) => url);
    [this.near, this.far, this.both] = [urls[NEAR], urls[FAR], urls].map(plane.connect);
  }

  /** The first call of the case. */
  get call(): Call {
    return this.history.calls[0];
  }

  deviceId(number: number): string {
    return `${this.name}-${number}`;
  }

  /** Attaches the devices with these numbers to a dispatcher. */
  async attach(dispatcher: number, numbers = [0, 1, 2]): Promise<void> {
    const { url } = this.plane.cluster.dispatchers[dispatcher];
    for (const number of numbers) {
      const [id, transport] = [this.deviceId(number), number % 2 ? "http2" : "websocket"] as const;
      const handler = ({ call, scheduled }, { correlationId }) => {
        this.history.executions.push(scheduled ? [call, id, correlationId] : [call, id]);
        this.onRun();
        return { proof: Math.random() };
      };
      this.devices.push(
        await this.plane.attach({ id, functions: { count: { handler } }, events: { tick: {} } }, { url, transport }),
      );
    }
  }

  /** Resolves to whether the call returned normally. */
  make(kind: string, make: Kind, fleet = this.both): Promise<boolean> {
    const selector = `device(${this.name}-*).function(count)`;
    const aim = { fleet, selector, deviceId: this.deviceId(0), timeoutMs: 20_000 };
    return makeCall(this.history.calls, kind, make, aim);
  }

  /**
   * Breaks a link at the next such write, by any service or by the dispatcher `of`. Only the first use counts. The link
   * heals once the service has noticed, and `away` has resolved.
   */
  breakAt(subject: string, { of, away }: { of?: number; away?: (broken: Broken) => Promise<unknown> } = {}): void {
    if (this.breaking) return;
    const { links } = this.plane;
    this.breaking = breakFirst(of === undefined ? links : [links[of]], { subject, ...this.way }, 20_000);
    this.healing = this.breaking.then(async (broken) => {
      if (!broken) throw new Error(`Nothing was written to ${subject}`);
      await Promise.all([broken.closed, away?.(broken)]).finally(broken.heal);
    });
    this.healing.catch(() => {});
  }

  /** Resolves once the link has broken and healed, and every service is ready. */
  async healed(): Promise<void> {
    await until("the link is set to break", () => this.breaking !== undefined);
    await this.healing;
    await allReady(this.plane);
  }

  async close(): Promise<void> {
    await Promise.all(this.devices.map((device) => device.stop()));
    await Promise.all([this.near, this.far, this.both].map((fleet) => fleet.close()));
  }
}

async function allReady({ cluster }: Plane): Promise<void> {
  for (const service of [...cluster.dispatchers, ...cluster.registries]) {
    await until(`${service.url} is ready`, async () => (await fetch(`${service.url}/readyz`)).ok).catch((error) => {
      throw new Error(`${error.message} ${error.cause ?? ""}\nIts log ends:\n${service.log.slice(-2000)}`);
    });
  }
}
