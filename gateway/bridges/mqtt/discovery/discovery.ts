// Home Assistant's MQTT discovery. Each entity becomes a device.
import { isJsonObject, type JsonObject } from "../../../../core/json.ts";
import { safeName } from "../../kit/names.ts";
import type { Announced, Announcements } from "../announcements.ts";
import type { Message } from "../message.ts";
import { COMPONENTS } from "./components.ts";
import { Config, withLongKeys } from "./config.ts";
import { mappingOf } from "./entity.ts";
import { render } from "./template.ts";

const LARGEST_BYTES = 1024 * 1024;

/** What a message for a whole device passes on to each of its entities. */
const SHARED = /^(~|device|origin|state_topic|command_topic|availability.*|payload_(not_)?available)$/;

/** Whether it is a device of the Zigbee2MQTT on `base`, which can announce its devices here too. */
function isOfZigbee2mqtt(config: Config, base: string): boolean {
  const identifiers = [config.within(config.keys.device).keys.identifiers].flat();
  const isTheirs =
    config.within(config.keys.origin).keys.name === "Zigbee2MQTT" ||
    identifiers.some((id) => typeof id === "string" && id.startsWith("zigbee2mqtt_"));
  const isUnderBase = (key: string): boolean =>
    /topic$/.test(key) && config.has(key) && config.topic(key).startsWith(`${base}/`);
  return isTheirs && Object.keys(config.keys).some(isUnderBase);
}

export function followDiscovery(announcements: Announcements, prefix: string, zigbeeBase: string | undefined): void {
  const entity = (component: string, place: string[], keys: JsonObject): Announced => {
    const config = new Config(keys);
    return {
      id: safeName(`${component}.${config.has("unique_id") ? config.text("unique_id", "") : place.join(".")}`),
      map() {
        if (zigbeeBase === undefined || !isOfZigbee2mqtt(config, zigbeeBase)) return mappingOf(component, config);
        throw new Error("It belongs to a device of Zigbee2MQTT, which the bridge reads from Zigbee2MQTT itself.");
      },
    };
  };

  const read = (message: Message): Announced[] | "moving" => {
    const [component = "", ...place] = message.topic
      .slice(prefix.length + 1)
      .split("/")
      .slice(0, -1);
    const keys = withLongKeys(message.object(LARGEST_BYTES));
    if (keys.migrate_discovery === true || keys.migr_discvry === true) return "moving";
    if (component !== "device") return [entity(component, place, keys)];
    if (!isJsonObject(keys.components)) throw new Error("It has no components.");
    const shared = Object.fromEntries(Object.entries(keys).filter(([key]) => SHARED.test(key)));
    return Object.entries(keys.components).flatMap(([name, given]) => {
      const { platform = "", ...own } = withLongKeys(given);
      // An entry with nothing but its platform is being removed.
      return Object.keys(own).length === 0 ? [] : entity(render(platform), [...place, name], { ...shared, ...own });
    });
  };

  // A broker may send only the first thousand retained messages of a filter, so each component has its own.
  const filters = [...COMPONENTS.keys(), "device", "+"].flatMap((component) =>
    ["+", "+/+"].map((place) => `${prefix}/${component}/${place}/config`),
  );
  announcements.follow(filters, read);
}
