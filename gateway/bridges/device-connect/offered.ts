import type { CapabilityRow, DeviceRow, Fleet, JsonObject, LabelSet } from "../../../client/index.ts";
import type { Grants } from "../../../core/access/grants.ts";
import { Changes } from "../../../core/changes.ts";
import { pause, systemClock } from "../../../core/clock.ts";
import { type TheirBus, timestamp } from "./bus.ts";
import { VIA } from "./registration.ts";

/** Not those of any bridge, which their clients reach by themselves. */
export const OURS = `device(!via:${VIA.via})`;

const PAGE = 1000;
const LOOK_MS = 2000;
/** However large the fleet, looking takes at most this share of the time. */
const LOOKING_SHARE = 0.1;

/** A dot would hide a device or an event from their wildcards. */
export const undotted = (name: string): string => name.replaceAll(".", "_");

const labelsIn = (labels: LabelSet | null): Map<string, string | string[]> => new Map(Object.entries(labels ?? {}));

/** Runs `work` for all who ask while it is not running, and once more for all who ask while it is. */
function shared<Value>(work: () => Promise<Value>): () => Promise<Value> {
  let [running, next]: (Promise<Value> | undefined)[] = [];
  const run = (): Promise<Value> => {
    next = undefined;
    return (running = work().finally(() => (running = undefined)));
  };
  return () => next ?? (running ? (next = running.then(run, run)) : run());
}

/** Our online devices, as far as the bridge's token sees them, under the ids that their clients use. */
export class Offered {
  /** An id has come or gone. */
  readonly changes = new Changes<{ id: string; online: boolean }>();
  readonly refresh = shared(() => this.look());
  /** As their registry would have them. */
  readonly records = shared(() => this.describe());
  private rows = new Map<string, DeviceRow>();
  private readonly clashes = new Set<string>();

  constructor(
    /** Nothing if the token may not even discover. */
    private readonly fleet: Fleet | undefined,
    private readonly grants: Grants,
    private readonly bus: TheirBus,
    private readonly isTheirs: (id: string) => boolean,
  ) {}

  /** Our id for one of theirs. */
  ourId(id: string): string | undefined {
    return this.rows.get(id)?.device_id;
  }

  /** Whether an id stands for another device on their bus than this one of ours. */
  isTaken(id: string, ourId: string): boolean {
    return this.isTheirs(id) || (this.ourId(id) ?? ourId) !== ourId;
  }

  async follow(signal: AbortSignal): Promise<void> {
    while (this.fleet && !signal.aborted) {
      const startMs = systemClock.monotonic();
      await this.refresh().catch((error: unknown) => signal.aborted || this.bus.note("our devices", error));
      await pause(systemClock, Math.max(LOOK_MS, (systemClock.monotonic() - startMs) / LOOKING_SHARE), signal);
    }
  }

  /** With its whole identity and status. */
  async record(id: string): Promise<JsonObject | undefined> {
    await this.refresh();
    const row = this.rows.get(id);
    if (!row) return undefined;
    const { identity, status } = await this.fleet!.getDeviceStatus(row.device_id);
    const [record] = await this.recordsOf(`device(${row.device_id})`, [[id, row]]);
    return { ...record, identity, status: { ...(record!.status as JsonObject), ...status } };
  }

  private async everyRow<Row>(selector: string, includeSchemas: boolean): Promise<Row[]> {
    const rows: Row[] = [];
    for (let offset: number | null = 0; this.fleet && offset !== null;) {
      const page = await this.fleet.discover(selector, { offset, limit: PAGE, includeSchemas });
      rows.push(...(page.results as Row[]));
      offset = page.next_offset;
    }
    return rows;
  }

  private async look(): Promise<void> {
    const found = await this.everyRow<DeviceRow>(OURS, false);
    const [before, rows] = [this.rows, new Map<string, DeviceRow>()];
    // A device that has an id as its own comes before one that would only be shown under it.
    for (const row of found.toSorted((a, b) => Number(a.device_id.includes(".")) - Number(b.device_id.includes(".")))) {
      const id = undotted(row.device_id);
      if (!rows.has(id) && !this.isTheirs(id)) rows.set(id, row);
      else if (!this.clashes.has(id) && this.clashes.add(id))
        this.bus.note(row.device_id, `it is not offered, since ${id} is taken`);
    }
    this.rows = rows;
    for (const id of before.keys()) if (!rows.has(id)) this.changes.notify({ id, online: false });
    for (const id of rows.keys()) if (!before.has(id)) this.changes.notify({ id, online: true });
    await this.bus.flush();
  }

  private async describe(): Promise<JsonObject[]> {
    await this.refresh();
    return this.recordsOf(OURS, [...this.rows]);
  }

  private async recordsOf(selector: string, rows: [string, DeviceRow][]): Promise<JsonObject[]> {
    const [functions, events] = await Promise.all([
      this.membersOf(selector, "function"),
      this.membersOf(selector, "event"),
    ]);
    const ts = timestamp();
    return rows.map(([id, { device_id, device_type, location, status, labels }]) => {
      const device = { id: device_id, labels: labelsIn(labels) };
      const covered = (axis: "function" | "event", members: CapabilityRow[] = []): CapabilityRow[] =>
        members.filter((member) =>
          this.grants.covers(device, axis, { name: member.name, labels: labelsIn(member.labels) }),
        );
      const common = ({ name, description = "", labels }: CapabilityRow): JsonObject => ({
        name,
        description,
        labels,
        tags: [],
      });
      return {
        device_id: id,
        device_ttl: 15,
        capabilities: {
          description: "",
          labels,
          functions: covered("function", functions.get(device_id)).map((row) => ({
            ...common(row),
            parameters: row.parameters ?? { type: "object", properties: {} },
          })),
          events: covered("event", events.get(device_id)).map((row) => ({
            ...common(row),
            name: undotted(row.name),
            payload_schema: row.payload_schema ?? null,
          })),
        },
        identity: { device_type },
        status: { ts, online: true, location, availability: status ?? "idle" },
        registry: { registered_at: ts },
      };
    });
  }

  private async membersOf(selector: string, axis: string): Promise<Map<string, CapabilityRow[]>> {
    const byDevice = new Map<string, CapabilityRow[]>();
    for (const row of await this.everyRow<CapabilityRow>(`${selector}.${axis}(*)`, true)) {
      if (!byDevice.get(row.device_id)?.push(row)) byDevice.set(row.device_id, [row]);
    }
    return byDevice;
  }
}
