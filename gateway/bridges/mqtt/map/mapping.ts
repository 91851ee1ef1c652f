// One device of the map file.
import { isJsonObject, type JsonObject, type JsonValue, stringifyJson } from "../../../../core/json.ts";
import { NO_PARAMS, rangeSchema, readingOf } from "../../kit/vocabulary.ts";
import {
  type Field,
  type MappedFunction,
  type Mapping,
  setFunction,
  type Setting,
  type Source,
} from "../mapped-device.ts";
import type { Message } from "../message.ts";
import { hasWildcard } from "../topics.ts";
import type { MapEntry, StatusField } from "./file.ts";
import { filledPayload, filledValue } from "./payload.ts";

const textOf = (value: JsonValue): string => (typeof value === "string" ? value : stringifyJson(value));

/** What `field` leads to in a JSON message. Without `field`, the message as text or, unless `isText`, as JSON. */
function valueIn(message: Message, field: string | undefined, isText: boolean): JsonValue | undefined {
  if (message.isEmpty) return undefined;
  if (field === undefined) return isText ? message.text().trim() : message.jsonOrText();
  let value: JsonValue | undefined = message.json();
  for (const step of field.split("."))
    value = typeof value === "object" && value && Object.hasOwn(value, step) ? (value as JsonObject)[step] : undefined;
  return value;
}

/** A value that does not fit its type is `null`, so that the one before it does not go on standing. */
function typed(value: JsonValue, { type, on = "true", off = "false" }: StatusField): JsonValue {
  if (!type || value === null) return value;
  const text = textOf(value);
  if (type === "text") return text;
  if (type === "boolean") return text === on ? true : text === off ? false : null;
  const number = readingOf(text, true);
  return typeof number === "number" ? number : null;
}

function fieldOf(key: string, given: StatusField): Field[] {
  const read = (message: Message): JsonValue | undefined => {
    const value = valueIn(message, given.field, given.type !== undefined);
    return value === undefined ? undefined : typed(value, given);
  };
  return given.topic === undefined ? [] : [{ key, topic: given.topic, read }];
}

function settingOf(key: string, given: StatusField): Setting[] {
  const {
    type,
    on = true,
    off = false,
    enum: options,
    min,
    max,
    tolerance,
    set_topic,
    set_payload = "{{value}}",
  } = given;
  if (set_topic === undefined) return [];
  const schema = options
    ? { enum: options }
    : type === "number"
      ? rangeSchema(min, max)
      : { type: type === "text" ? "string" : "boolean" };
  const payloadFor = (value: JsonValue): string =>
    filledPayload(set_payload as JsonValue, { value: type === "boolean" ? (value ? on : off) : value });
  return [{ key, schema, tolerance, write: (value) => ({ topic: set_topic, payload: payloadFor(value) }) }];
}

function functionOf(given: MapEntry["functions"][string], status: MapEntry["status"]): MappedFunction {
  const { description, labels, params = NO_PARAMS, topic, payload, confirm } = given;
  return {
    description,
    labels: { direction: "write", ...labels },
    params: params as JsonObject,
    plan(values) {
      const wanted = Object.entries(filledValue(confirm as JsonObject, values) as JsonObject);
      return {
        publications: [{ topic, payload: filledPayload(payload as JsonValue, values) }],
        wanted: new Map(
          wanted.map(([key, value]) => [
            key,
            { value: wantedAs(value, status[key]!), tolerance: status[key]!.tolerance },
          ]),
        ),
      };
    },
  };
}

/** For a boolean, the file may say `true` or the device's own word. */
const wantedAs = (value: JsonValue, field: StatusField): JsonValue =>
  typeof value === "boolean" && field.type === "boolean" ? value : (typed(value, field) ?? value);

function eventOf({
  topic,
  field,
  description,
}: MapEntry["events"][string]): Source<JsonObject> & { description: string | undefined } {
  const read = (message: Message): JsonObject | undefined => {
    const value = message.isEmpty && field === undefined ? {} : valueIn(message, field, false);
    if (value === undefined) return undefined;
    return { ...(isJsonObject(value) ? value : { value }), ...(hasWildcard(topic) && { topic: message.topic }) };
  };
  return { topic, description, read };
}

function availabilityOf({ topic, field, online, offline }: NonNullable<MapEntry["availability"]>): Source<boolean> {
  const read = (message: Message): boolean | undefined => {
    const text = textOf(valueIn(message, field, true) ?? null);
    return text === online ? true : text === offline ? false : undefined;
  };
  return { topic, read };
}

export function mappingOf(entry: MapEntry): Mapping {
  const { id, name = id, identity, labels, availability, offline_after, status, events, functions } = entry;
  const settings = Object.entries(status).flatMap(([key, given]) => settingOf(key, given));
  const own = Object.entries(functions).map(([key, given]) => [key, functionOf(given, status)] as const);
  return {
    identity: identity as JsonObject | undefined,
    labels: { source: "map", name, category: settings.length + own.length > 0 ? "other" : "sensor", ...labels },
    availability: availability ? [availabilityOf(availability)] : [],
    expiresAfterMs: offline_after,
    fields: Object.entries(status).flatMap(([key, given]) => fieldOf(key, given)),
    events: Object.fromEntries(Object.entries(events).map(([key, given]) => [key, eventOf(given)])),
    functions: { ...(settings.length > 0 && { set: setFunction(settings) }), ...Object.fromEntries(own) },
  };
}
