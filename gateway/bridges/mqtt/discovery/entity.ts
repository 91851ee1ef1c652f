import { quote } from "../../../../core/errors.ts";
import type { JsonValue } from "../../../../core/json.ts";
import { cleanText, cleanTexts } from "../../kit/names.ts";
import { categoryOf } from "../../kit/vocabulary.ts";
import type { Mapping, Source } from "../mapped-device.ts";
import { COMPONENTS } from "./components.ts";
import type { Config } from "./config.ts";
import { render } from "./template.ts";

function availabilityIn(config: Config, topicKey: string, templateKey: string): Source<boolean>[] {
  const [yes, no] = [config.text("payload_available", "online"), config.text("payload_not_available", "offline")];
  const read = (value: JsonValue): boolean | undefined =>
    render(value) === yes ? true : render(value) === no ? false : undefined;
  return config.source(topicKey, [templateKey], read);
}

/** As Home Assistant names it: the device's name and then the entity's. */
function nameOf(device: string | undefined, entity: string | undefined): string | undefined {
  return device && entity && !entity.startsWith(device) ? `${device} ${entity}` : (entity ?? device);
}

/** Throws for an entity that cannot be used, with the reason. */
export function mappingOf(component: string, config: Config): Mapping {
  const behaviourOf = COMPONENTS.get(component);
  if (!behaviourOf) throw new Error(`The component ${quote(component)} is not supported.`);
  const { keys } = config;
  const { name, suggested_area, manufacturer, model, serial_number } = config.within(keys.device).keys;
  const listed = [keys.availability ?? []].flat().map((each) => config.within(each));
  const mode = keys.availability_mode;
  return {
    ...behaviourOf(config),
    identity: cleanTexts({ manufacturer, model, serial_number }),
    labels: cleanTexts({
      source: "discovery",
      name: nameOf(cleanText(name), cleanText(keys.name)),
      category: categoryOf(component, keys.entity_category),
      location: suggested_area,
      device: name,
      device_class: keys.device_class,
    }),
    availability: [
      ...availabilityIn(config, "availability_topic", "availability_template"),
      ...listed.flatMap((each) => availabilityIn(each, "topic", "value_template")),
    ],
    availabilityMode: mode === "all" || mode === "any" ? mode : "latest",
    expiresAfterMs: component.endsWith("sensor") ? Math.max(0, config.number("expire_after", 0)) * 1000 : undefined,
  };
}
