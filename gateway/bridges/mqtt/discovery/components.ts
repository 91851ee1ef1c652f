// What each kind of entity in Home Assistant's MQTT discovery reports and takes.
import { quote } from "../../../../core/errors.ts";
import { isJsonObject, type JsonObject, type JsonValue, stringifyJson } from "../../../../core/json.ts";
import { NotRun } from "../../../../edge-agent/calls/relayed.ts";
import { cleanTexts } from "../../kit/names.ts";
import { NO_PARAMS, PARAMS, rangeSchema, readingOf, refuseOffWithLevels } from "../../kit/vocabulary.ts";
import type { Publication } from "../broker.ts";
import {
  type Field,
  type MappedFunction,
  type Mapping,
  setFunction,
  type Setting,
  wantedOf,
} from "../mapped-device.ts";
import type { Config } from "./config.ts";
import { render } from "./template.ts";

export type Behaviour = Pick<Mapping, "facts" | "fields" | "events" | "functions" | "failure">;

/** A property: how it is read, and how it is written if it can be. */
interface Property {
  fields: Field[];
  settings: Setting[];
}

/** Converts between our numbers and a device's. */
interface Scale {
  toDevice: (ours: number) => number;
  fromDevice: (theirs: number) => number;
  tolerance?: number;
}

const UNKNOWN = "None";
const STATE_TEMPLATES = ["state_value_template", "value_template"];

/** Our 0 is the device's `zero`, and our `ourFull` is its `full`. */
function scale(ourFull: number, zero: number, full: number): Scale {
  if (zero === full) throw new Error("Its range is empty.");
  const step = (full - zero) / ourFull;
  return {
    toDevice: (ours) => zero + Math.sign(step) * Math.max(Math.sign(ours), Math.round(ours * Math.abs(step))),
    fromDevice: (theirs) => Math.round((theirs - zero) / step) + 0,
  };
}

const UNSCALED: Scale = { toDevice: (ours) => ours, fromDevice: (theirs) => theirs };

/** Only the step that is sent confirms a command: on a fan with three speeds, the next one is a third of the range away. */
const roundingOf = ({ toDevice, fromDevice, tolerance }: Scale): Pick<Setting, "tolerance" | "stepFor"> => ({
  tolerance,
  stepFor: (ours) => fromDevice(toDevice(ours)),
});

function numberIn(value: JsonValue, { fromDevice }: Scale = UNSCALED): number | null | undefined {
  const number = readingOf(render(value), true);
  return typeof number === "number" ? fromDevice(number) : number === UNKNOWN ? null : undefined;
}

const lookUp =
  (...meanings: [string, JsonValue][]) =>
  (value: JsonValue): JsonValue | undefined =>
    [...meanings, [UNKNOWN, null] as const].find(([text]) => text === render(value))?.[1];

function fieldsOf(
  config: Config,
  key: string,
  [topicKey, ...templateKeys]: readonly [string, ...string[]],
  convert: (value: JsonValue) => JsonValue | undefined,
): Field[] {
  return config.source(topicKey, templateKeys, convert).map((source) => ({ ...source, key }));
}

/** The main switch of an entity, on its `command_topic`. */
function toggle(config: Config, key: "state" | "locked" | "open", yes: string, no: string): Setting {
  const write = config.writer("command_topic", "command_template");
  return { key, schema: PARAMS[key], write: (value) => write(value ? yes : no) };
}

function onOff(config: Config): Property {
  const [on, off] = [config.text("payload_on", "ON"), config.text("payload_off", "OFF")];
  const meanings = lookUp([config.text("state_on", on), true], [config.text("state_off", off), false]);
  return {
    fields: fieldsOf(config, "state", ["state_topic", ...STATE_TEMPLATES], meanings),
    settings: [toggle(config, "state", on, off)],
  };
}

/** A property with topics of its own, such as `brightness_command_topic` and `brightness_state_topic`. */
function extra(config: Config, key: string, schema: JsonObject, numbers?: Scale): Property {
  const read = (value: JsonValue): JsonValue | undefined => (numbers ? numberIn(value, numbers) : render(value));
  const fields = fieldsOf(config, key, [`${key}_state_topic`, `${key}_value_template`], read);
  if (!config.has(`${key}_command_topic`) || (Array.isArray(schema.enum) && schema.enum.length === 0))
    return { fields, settings: [] };
  const writer = config.writer(`${key}_command_topic`, `${key}_command_template`);
  const write = (value: JsonValue): Publication => writer(numbers ? numbers.toDevice(value as number) : value);
  return { fields, settings: [{ key, schema, ...(numbers && roundingOf(numbers)), write }] };
}

function settable(properties: Property[], check?: (params: JsonObject) => void): Behaviour {
  const settings = properties.flatMap((property) => property.settings);
  return {
    fields: properties.flatMap((property) => property.fields),
    functions: settings.length > 0 ? { set: setFunction(settings, check) } : {},
  };
}

function sending(description: string, write: () => Publication): MappedFunction {
  return { description, params: NO_PARAMS, plan: () => ({ publications: [write()], wanted: new Map() }) };
}

const brightnessScale = (config: Config): Scale => scale(255, 0, config.number("brightness_scale", 255));

function colorTempSchema(config: Config): JsonObject {
  if (config.keys.color_temp_kelvin === true) return rangeSchema(1000, 12_000, "In kelvin.");
  return rangeSchema(config.number("min_mireds", 153), config.number("max_mireds", 500), "In mireds.");
}

function basicLight(config: Config): Behaviour {
  const power = onOff(config);
  const brightness = extra(config, "brightness", PARAMS.brightness, brightnessScale(config));
  const others = [
    extra(config, "color_temp", colorTempSchema(config), { ...UNSCALED, tolerance: 1 }),
    extra(config, "effect", { enum: config.list("effect_list") }),
  ];
  const order = config.text("on_command_type", "last");
  // Such a light is switched on by a brightness, and would not understand `payload_on`.
  if (order === "brightness" && brightness.settings[0]) {
    const [state, level] = [power.settings[0]!, brightness.settings[0]];
    const { fields, functions } = settable([power, brightness, ...others], refuseOffWithLevels);
    const plan: MappedFunction["plan"] = (params) => {
      const { state: on, ...levels } = params;
      if (on !== true) return functions.set!.plan(params);
      const { publications } = functions.set!.plan({ brightness: 255, ...levels });
      return { publications, wanted: wantedOf([state, level, ...others.flatMap((each) => each.settings)], params) };
    };
    return { fields, functions: { set: { ...functions.set!, plan } } };
  }
  return settable(
    order === "first" ? [power, brightness, ...others] : [brightness, ...others, power],
    refuseOffWithLevels,
  );
}

/** Its state and its commands are each one JSON object. */
function jsonLight(config: Config): Behaviour {
  const modes = config.list("supported_color_modes");
  const [levels, effects] = [brightnessScale(config), config.list("effect_list")];
  const dims = config.keys.brightness === true || modes.some((mode) => mode !== "onoff");
  const hasColorTemp = config.keys.color_temp === true || modes.includes("color_temp");
  const settings: Omit<Setting, "write">[] = [
    { key: "state", schema: PARAMS.state },
    ...(dims ? [{ key: "brightness", schema: PARAMS.brightness, ...roundingOf(levels) }] : []),
    ...(hasColorTemp ? [{ key: "color_temp", schema: colorTempSchema(config), tolerance: 1 }] : []),
    ...(effects.length > 0 ? [{ key: "effect", schema: { enum: effects } }] : []),
  ];
  const readers: Record<string, (value: JsonValue) => JsonValue | undefined> = {
    state: lookUp(["ON", true], ["OFF", false]),
    brightness: (value) => numberIn(value, levels),
    color_temp: (value) => numberIn(value),
    effect: render,
  };
  const fields = config
    .source("state_topic", [], () => undefined)
    .flatMap(({ topic }) =>
      settings.map(({ key }): Field => ({
        key,
        topic,
        read(message) {
          const state = message.isEmpty ? undefined : message.json();
          return isJsonObject(state) && state[key] !== undefined ? readers[key]!(state[key]) : undefined;
        },
      })),
    );
  const write = config.writer("command_topic");
  const plan: MappedFunction["plan"] = (params) => {
    refuseOffWithLevels(params);
    const brightness = params.brightness === undefined ? undefined : levels.toDevice(params.brightness as number);
    const command = { ...params, state: params.state === false ? "OFF" : "ON", brightness };
    return { publications: [write(stringifyJson(command))], wanted: wantedOf(settings, params) };
  };
  return { fields, functions: { set: { ...setFunction(settings.map((each) => ({ ...each, write }))), plan } } };
}

function light(config: Config): Behaviour {
  const schema = config.text("schema", "basic");
  if (schema === "json") return jsonLight(config);
  if (schema === "basic" || schema === "default") return basicLight(config);
  throw new Error(`Lights with the schema ${quote(schema)} are not supported.`);
}

function fan(config: Config): Behaviour {
  const speeds = scale(100, config.number("speed_range_min", 1) - 1, config.number("speed_range_max", 100));
  const presets = extra(config, "preset_mode", { enum: config.list("preset_modes") });
  return settable(
    [onOff(config), extra(config, "percentage", PARAMS.percentage, speeds), presets],
    refuseOffWithLevels,
  );
}

function lock(config: Config): Behaviour {
  const state = (name: string): string => config.text(`state_${name}`, name.toUpperCase());
  const between = ["locking", "unlocking", "opening", "jammed"].map((name): [string, null] => [state(name), null]);
  const locked = lookUp([state("locked"), true], [state("unlocked"), false], [state("open"), false], ...between);
  const topics = ["state_topic", "value_template"] as const;
  const fields = [
    ...fieldsOf(config, "locked", topics, locked),
    ...fieldsOf(config, "jammed", topics, (value) => render(value) === state("jammed")),
  ];
  if (config.has("code_format")) throw new Error("Locks that need a code are not supported.");
  const setting = toggle(
    config,
    "locked",
    config.text("payload_lock", "LOCK"),
    config.text("payload_unlock", "UNLOCK"),
  );
  return { ...settable([{ fields, settings: [setting] }]), failure: { key: "jammed", why: "The lock is jammed." } };
}

function cover(config: Config): Behaviour {
  const state = (name: string): string => config.text(`state_${name}`, name);
  const between = ["opening", "closing", "stopped"].map((name): [string, null] => [state(name), null]);
  const travel = scale(100, config.number("position_closed", 0), config.number("position_open", 100));
  const positions = ["position_topic", "position_template"] as const;
  const isOpenAt = (value: JsonValue): boolean | undefined => {
    const position = numberIn(value, travel);
    return typeof position === "number" ? position > 0 : undefined;
  };
  const states = lookUp([state("open"), true], [state("closed"), false], ...between);
  const fields = [
    ...(config.has("state_topic")
      ? fieldsOf(config, "open", ["state_topic", "value_template"], states)
      : fieldsOf(config, "open", positions, isOpenAt)),
    ...fieldsOf(config, "position", positions, (value) => numberIn(value, travel)),
  ];
  // A payload that is null switches its command off.
  const takes = (name: string): boolean => config.has("command_topic") && config.keys[`payload_${name}`] !== null;
  const payload = (name: string): string => config.text(`payload_${name}`, name.toUpperCase());
  const settings = takes("open") && takes("close") ? [toggle(config, "open", payload("open"), payload("close"))] : [];
  if (config.has("set_position_topic")) {
    const write = config.writer("set_position_topic", "set_position_template");
    // A template is given the percentage, and does its own scaling.
    const { toDevice } = config.has("set_position_template") ? UNSCALED : travel;
    settings.push({
      key: "position",
      schema: PARAMS.position,
      ...roundingOf({ ...travel, tolerance: 1 }),
      write: (to) => write(toDevice(to as number)),
    });
  }
  const { functions } = settable([{ fields, settings }], (params) => {
    if (Object.keys(params).length > 1) throw new NotRun("invalid_params", 'Give either "open" or "position".');
  });
  if (!takes("stop")) return { fields, functions };
  const write = config.writer("command_topic");
  return { fields, functions: { ...functions, stop: sending("Stops it moving.", () => write(payload("stop"))) } };
}

function button(config: Config): Behaviour {
  const write = config.writer("command_topic", "command_template");
  return {
    fields: [],
    functions: { press: sending("Presses it.", () => write(config.text("payload_press", "PRESS"))) },
  };
}

const unitOf = (config: Config): JsonObject => cleanTexts({ unit: config.keys.unit_of_measurement });

function valued(
  config: Config,
  schema: JsonObject,
  read: (value: JsonValue) => JsonValue | undefined,
  tolerance = 0,
): Behaviour {
  const write = config.writer("command_topic", "command_template");
  const fields = fieldsOf(config, "value", ["state_topic", "value_template"], read);
  return { ...settable([{ fields, settings: [{ key: "value", schema, tolerance, write }] }]), facts: unitOf(config) };
}

function number(config: Config): Behaviour {
  const schema = rangeSchema(config.number("min", 1), config.number("max", 100));
  return valued(config, schema, (value) => numberIn(value), config.number("step", 1) / 2);
}

function select(config: Config): Behaviour {
  const options = [...new Set(config.list("options"))];
  if (options.length === 0) throw new Error("It has no options.");
  return valued(config, { enum: options }, lookUp(...options.map((option): [string, string] => [option, option])));
}

function sensing(config: Config, read: (value: JsonValue) => JsonValue | undefined): Behaviour {
  if (!config.has("state_topic")) throw new Error("It has no state_topic.");
  return {
    facts: unitOf(config),
    fields: fieldsOf(config, "state", ["state_topic", "value_template"], read),
    functions: {},
  };
}

function sensor(config: Config): Behaviour {
  const isMeasured = config.has("unit_of_measurement") || config.has("state_class");
  return sensing(config, (value) =>
    value === UNKNOWN ? null : typeof value === "string" ? readingOf(value, isMeasured) : value,
  );
}

const binarySensor = (config: Config): Behaviour =>
  sensing(config, lookUp([config.text("payload_on", "ON"), true], [config.text("payload_off", "OFF"), false]));

export const COMPONENTS = new Map<string, (config: Config) => Behaviour>(
  Object.entries({
    switch: (config: Config) => settable([onOff(config)]),
    light,
    fan,
    lock,
    cover,
    button,
    number,
    select,
    sensor,
    binary_sensor: binarySensor,
  }),
);
