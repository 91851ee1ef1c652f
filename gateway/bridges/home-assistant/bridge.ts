import { pause, systemClock } from "../../../core/clock.ts";
import { FleetError, messageOf } from "../../../core/errors.ts";
import type { Bridge } from "../kit/bridge.ts";
import { safeName } from "../kit/names.ts";
import { keepConnected } from "../kit/reconnect.ts";
import { HassConnection, type HassOptions } from "./connection.ts";
import type { EntityState } from "./domains.ts";
import { Entity } from "./entity.ts";
import { readExposed, readPlacements, REGISTRY_EVENTS } from "./registries.ts";

const STARTING_POLL_MS = 500;
/** Changes to the registries come in bursts. */
const GATHER_MS = 300;
/** No event tells that an entity without a unique id has been exposed. */
const REFRESH_MS = 60_000;
const NOT_EXPOSED = "It is not exposed. Expose it in Home Assistant under Settings, Voice assistants, or give --all.";

export interface HomeAssistantOptions extends HassOptions {
  all: boolean;
}

interface StateChange {
  data: { entity_id: string; old_state: EntityState | null; new_state: EntityState | null };
}

class HomeAssistant {
  private connection!: HassConnection;
  private readonly entities = new Map<string, Entity>();
  /** The entities that have been reported as skipped. */
  private readonly skipped = new Set<string>();
  private isLoaded = false;
  private hasStarted = false;
  private timer: { cancel(): void; isSoon: boolean } | undefined;
  private readonly closing = new AbortController();

  constructor(
    private readonly bridge: Bridge,
    private readonly options: HomeAssistantOptions,
  ) {}

  private readonly note = (reason: unknown): void => this.bridge.note("Home Assistant", reason);

  async open(): Promise<void> {
    const giveUp = (): void => this.close();
    this.bridge.ending.addEventListener("abort", giveUp);
    const first = await this.connect().catch((cause: unknown) => {
      if (cause instanceof FleetError) throw cause;
      const why = /wrong version number/.test(messageOf(cause))
        ? "It does not speak TLS. Use http:// in --server"
        : messageOf(cause);
      const message = `Cannot use Home Assistant at ${this.options.url.host}: ${why}.`;
      throw new FleetError("connection_error", message, { sent: false });
    });
    this.bridge.ending.removeEventListener("abort", giveUp);
    this.hasStarted = true;
    const again = (): Promise<HassConnection> =>
      this.connect().catch((error: unknown) => {
        // Home Assistant can ban an address that keeps sending a wrong token.
        if (error instanceof FleetError && error.code === "unauthenticated") this.bridge.fail(error);
        throw error;
      });
    void keepConnected(first, again, this.note, AbortSignal.any([this.closing.signal, this.bridge.ending]));
  }

  close(): void {
    this.closing.abort();
    this.connection.close();
  }

  private async connect(): Promise<HassConnection> {
    const connection = (this.connection = new HassConnection(this.options, this.note));
    void connection.closed.then(() => {
      this.isLoaded = false;
      this.timer?.cancel();
      this.timer = undefined;
      for (const { device } of this.entities.values()) device.setOnline(false);
    });
    try {
      await connection.opened;
      // While it starts, entities are still missing, and the fleet would forget them.
      while ((await connection.request<{ state?: string }>({ type: "get_config" })).state !== "RUNNING")
        await pause(systemClock, STARTING_POLL_MS);
      const subscribe = (event_type: string, listener: (event: never) => void): Promise<unknown> =>
        connection.request({ type: "subscribe_events", event_type }, listener);
      await subscribe("state_changed", (change: StateChange) => this.hear(change));
      for (const type of REGISTRY_EVENTS) await subscribe(type, () => this.refreshIn(GATHER_MS));
      await this.load(connection);
      return connection;
    } catch (error) {
      connection.close();
      throw error;
    }
  }

  private hear({ data: { entity_id, old_state, new_state } }: StateChange): void {
    if (!this.isLoaded) return;
    const entity = this.entities.get(entity_id);
    try {
      if (new_state) entity?.hear(new_state);
      // An integration that reloads removes its entities for a moment, so only a later refresh forgets one.
      else entity?.device.setOnline(false);
    } catch (error) {
      this.bridge.note(entity_id, error);
    }
    if (!old_state && !entity) this.refreshIn(GATHER_MS);
  }

  private refreshIn(waitMs: number): void {
    if (this.timer?.isSoon) return;
    this.timer?.cancel();
    const cancel = systemClock.after(waitMs, () => {
      this.timer = undefined;
      const { connection } = this;
      this.load(connection).catch((error: Error) => connection.close(error));
    });
    this.timer = { cancel, isSoon: waitMs === GATHER_MS };
  }

  private async load(connection: HassConnection): Promise<void> {
    const [placements, exposed] = await Promise.all([
      readPlacements(connection),
      this.options.all ? undefined : readExposed(connection),
    ]);
    const states = await connection.request<EntityState[]>({ type: "get_states" });
    const kept = new Set<string>();
    for (const state of states) {
      const id = state.entity_id;
      try {
        if (exposed?.has(id) === false) {
          if (!this.hasStarted) this.bridge.skip(id, NOT_EXPOSED);
          continue;
        }
        const [known, placement] = [this.entities.get(id), placements.get(id) ?? {}];
        known?.update(state, placement);
        this.entities.set(
          id,
          known ?? new Entity(this.bridge.add(safeName(id)), () => this.connection, state, placement),
        );
        kept.add(id);
      } catch (error) {
        if (!this.skipped.has(id)) this.bridge.skip(id, error);
        this.skipped.add(id);
      }
    }
    for (const [id, { device }] of this.entities) {
      if (kept.has(id)) continue;
      device.remove();
      this.entities.delete(id);
    }
    this.isLoaded = true;
    this.refreshIn(REFRESH_MS);
  }
}

export async function openHomeAssistant(bridge: Bridge, options: HomeAssistantOptions): Promise<{ close(): void }> {
  const opened = new HomeAssistant(bridge, options);
  await opened.open();
  return opened;
}
