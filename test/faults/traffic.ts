// Continuous calls and writes of every kind, and the reading back of what they left.
import { setTimeout as sleep } from "node:timers/promises";
import type { Fleet } from "fleetcall";
import { until } from "../support/until.ts";
import { addTicks, broadcast, invoke, invokeMany, type Kind, makeCall, readCall, schedule } from "./calls.ts";
import { ignoreRefusal } from "./errors.ts";
import type { Call, History, Item, Loss } from "./history.ts";
import { ITEM_KINDS, makeItem, READER, readItems } from "./items.ts";
import type { Random } from "./random.ts";
import { Stopper } from "./stopper.ts";
import { Subscriber } from "./subscriber.ts";
import type { World } from "./world.ts";

const EVERYONE = "function(count)";

const FAN_OUTS = {
  invoke_many: invokeMany(),
  broadcast: broadcast(),
  "timed broadcast": broadcast({ fireInMs: 300, where: "status.serial != 1" }),
  "cancelled broadcast": broadcast({ fireInMs: 50 }, true),
  "queued broadcast": broadcast({ queueForMs: 4000 }),
  "cancelled queue": broadcast({ queueForMs: 4000 }, true),
  rollout: broadcast({ maxConcurrency: "50%", maxFailures: 3 }),
  "rollout by invoke_many": invokeMany({ maxConcurrency: "50%" }),
  "cancelled rollout": broadcast({ maxConcurrency: "20%" }, true),
};
const SINGLES = { invoke: invoke(false), "keyed invoke": invoke(true) };
const SCHEDULES = { schedule: schedule(), "cancelled schedule": schedule(true) };

export class Traffic {
  private readonly calls: Call[] = [];
  private readonly items: Item[] = [];
  readonly losses: Loss[] = [];
  private readonly clients: Fleet[];
  private readonly subscriber: Subscriber;
  private readonly stopper: Stopper;
  private running = false;
  private named = 0;

  private constructor(
    private readonly world: World,
    private readonly random: Random,
    /** A client that makes no traffic. */
    readonly reader: Fleet,
  ) {
    this.clients = [world.urls, world.urls.toReversed()].map((urls) => world.connect(urls));
    this.stopper = new Stopper(world, random);
    this.subscriber = new Subscriber(world.connect());
  }

  static async prepare(world: World, random: Random): Promise<Traffic> {
    const traffic = new Traffic(world, random, world.connect());
    await traffic.reader.access.createToken(READER, { role: "agent" });
    await traffic.subscriber.catchUp(world.deviceIds);
    return traffic;
  }

  get history(): History {
    const { calls, items, losses } = this;
    return {
      calls,
      items,
      losses,
      stops: this.stopper.stops,
      heard: this.subscriber.heard,
      executions: this.world.executions(),
    };
  }

  /** Runs for as long as `faults` does. Then waits for the system to be well, and reads back what is new. */
  async during(faults: () => Promise<unknown>): Promise<void> {
    this.running = true;
    const loops = this.clients.flatMap((fleet) => [
      this.repeat(0, () => this.call(fleet, FAN_OUTS)),
      this.repeat(0, () => this.call(fleet, FAN_OUTS)),
      this.repeat(20, () => this.call(fleet, SINGLES)),
      this.repeat(20, () => this.call(fleet, { invoke: SINGLES.invoke })),
      // Enough at once to be pipelined.
      this.repeat(500, () => Promise.all(Array.from({ length: 8 }, () => this.call(fleet, SINGLES)))),
      this.repeat(2000, () => this.call(fleet, SCHEDULES)),
      this.repeat(300, () => this.write(fleet)),
    ]);
    loops.push(this.repeat(1000, () => this.stopper.stopAndRelease()));
    let ends: PromiseSettledResult<void>[] | undefined;
    void Promise.allSettled(loops).then((all) => (ends = all));
    await faults().finally(() => (this.running = false));
    await this.whole();
    for (const end of await until("every call has ended", () => ends, 60_000))
      if (end.status === "rejected") throw end.reason;
    await this.settle();
    addTicks(this.calls, this.world.executions());
    await this.readBack(() => true);
    await readItems(
      this.reader,
      this.items.filter(({ readAt }) => !readAt),
    );
  }

  /** Reads the chosen calls again, if they are stored and have not been read. */
  async readBack(isChosen: (call: Call) => boolean): Promise<void> {
    const unread = this.calls.filter((call) => call.correlationId && !call.readAt && isChosen(call));
    const readSome = async () => {
      for (let call; (call = unread.pop());) await readCall(this.reader, call);
    };
    await Promise.all(Array.from({ length: 8 }, readSome));
  }

  /** Waits until every device is back and storage takes writes. */
  async whole(): Promise<void> {
    let last: unknown;
    const isWhole = async () => {
      if (!this.running) await this.stopper.releaseStrays();
      const result = await this.reader.invokeMany(EVERYONE, { call: -1 }, { timeoutMs: 5000 }).catch((error) => error);
      last = result.message ?? { stored: result.stored, counts: result.counts };
      return result.stored && result.succeeded === this.world.deviceIds.length;
    };
    await until("every device is back, and storage takes writes", isWhole, 60_000).catch((error) => {
      throw new Error(`${error.message} The last answer: ${JSON.stringify(last)}`);
    });
  }

  private async settle(): Promise<void> {
    const noneIsLeft = async () => (await this.reader.schedules.list().catch(ignoreRefusal))?.schedules.length === 0;
    await until("every schedule has run its course", noneIsLeft, 60_000);
    await this.subscriber.catchUp(this.world.deviceIds);
  }

  private async repeat(pauseMs: number, step: () => Promise<unknown>): Promise<void> {
    while (this.running) {
      await step();
      if (pauseMs) await sleep(pauseMs);
    }
  }

  private async call(fleet: Fleet, kinds: Record<string, Kind>): Promise<void> {
    const [kind, make] = this.random.pick(Object.entries(kinds));
    const aim = { fleet, selector: EVERYONE, deviceId: this.random.pick(this.world.deviceIds), timeoutMs: 2500 };
    if (!(await makeCall(this.calls, kind, make, aim))) await sleep(50);
  }

  private async write(fleet: Fleet): Promise<void> {
    this.items.push(await makeItem(fleet, this.random.pick(Object.keys(ITEM_KINDS)), `item-${++this.named}`));
  }
}
