// Where Home Assistant's entities are, and which of them their owner has exposed.
import { FleetError } from "../../../core/errors.ts";
import { type HassConnection, HassError } from "./connection.ts";

type Text = string | null | undefined;

export interface Placement {
  readonly area?: Text;
  readonly device?: Text;
  readonly manufacturer?: Text;
  readonly model?: Text;
  readonly entityCategory?: Text;
}

type Entry<Key extends string> = Partial<Record<Key, string | null>>;

export const REGISTRY_EVENTS = ["area", "device", "entity"].map((kind) => `${kind}_registry_updated`);

/** By entity id. An entity without a unique id is in no registry. */
export async function readPlacements(connection: HassConnection): Promise<Map<Text, Placement>> {
  const list = <Key extends string>(kind: string): Promise<Entry<Key>[]> =>
    connection.request({ type: `config/${kind}_registry/list` });
  const [areas, devices, entities] = await Promise.all([
    list<"area_id" | "name">("area"),
    list<"id" | "area_id" | "name" | "name_by_user" | "manufacturer" | "model">("device"),
    list<"entity_id" | "area_id" | "device_id" | "entity_category">("entity"),
  ]);
  const areaNames = new Map(areas.map(({ area_id, name }) => [area_id, name]));
  const devicesById = new Map(devices.map((device) => [device.id, device]));
  return new Map(
    entities.map(({ entity_id, area_id, device_id, entity_category }) => {
      const device = devicesById.get(device_id) ?? {};
      const { name, name_by_user, manufacturer, model } = device;
      const area = areaNames.get(area_id ?? device.area_id);
      return [entity_id, { area, device: name_by_user ?? name, manufacturer, model, entityCategory: entity_category }];
    }),
  );
}

/** The ids of the entities that are exposed to any voice assistant. */
export async function readExposed(connection: HassConnection): Promise<Set<string>> {
  try {
    const { exposed_entities } = await connection.request<{
      exposed_entities: Record<string, Record<string, boolean>>;
    }>({ type: "homeassistant/expose_entity/list" });
    return new Set(Object.keys(exposed_entities).filter((id) => Object.values(exposed_entities[id]!).includes(true)));
  } catch (error) {
    if (!(error instanceof HassError) || error.code !== "unauthorized") throw error;
    const advice = "Use an administrator's token, or give --all.";
    throw new FleetError(
      "permission_denied",
      `Only an administrator of Home Assistant may ask which entities are exposed. ${advice}`,
    );
  }
}
