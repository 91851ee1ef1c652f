// What each domain of Home Assistant reports and takes.
import type { JsonObject, JsonValue } from "../../../core/json.ts";
import { NotRun } from "../../../edge-agent/calls/relayed.ts";
import { PARAMS, rangeSchema, readingOf, refuseOffWithLevels } from "../kit/vocabulary.ts";

export interface EntityState {
  readonly entity_id: string;
  readonly state: string;
  readonly attributes: JsonObject;
}

export interface ServiceCall {
  readonly service: string;
  readonly data?: JsonObject;
}

/** A param of `set`. It is confirmed by the field of the status that has its key. */
export interface Setting {
  readonly key: string;
  readonly schema: JsonObject;
  readonly tolerance?: number | undefined;
  /** The step to which the entity takes a number. */
  readonly stepFor?: (value: number) => number;
  readonly isUnreported?: boolean;
  call(value: JsonValue): ServiceCall;
}

export interface Behaviour {
  /** They are added to the entity's attributes. */
  readonly values: JsonObject;
  readonly settings?: readonly (Setting | false)[];
  /** Functions without params. Nothing confirms them. */
  readonly actions?: Readonly<Record<string, ServiceCall & { description: string }>>;
  /** Throws `NotRun` for params that contradict each other. */
  readonly check?: (params: JsonObject) => void;
  /** Why an open command has failed. */
  readonly failure?: string | false;
}

type Domain = (state: string, attributes: JsonObject) => Behaviour;

const either = (state: string, yes: string[], no: string[]): boolean | null =>
  yes.includes(state) ? true : no.includes(state) ? false : null;
const isOn = (state: string): boolean | null => either(state, ["on"], ["off"]);
const known = (state: string): string | null => (state === "unknown" ? null : state);
const supports = ({ supported_features }: JsonObject, bits: number): boolean =>
  (Number(supported_features) & bits) === bits;
const numberOr = (value: JsonValue | undefined, usual: number): number => (typeof value === "number" ? value : usual);

const toggle = (key: "state" | "locked" | "open", yes: string, no: string): Setting => ({
  key,
  schema: PARAMS[key],
  call: (value) => ({ service: value ? yes : no }),
});
const POWER = toggle("state", "turn_on", "turn_off");

const setting = (key: string, schema: JsonObject, service: string, tolerance?: number, field = key): Setting => ({
  key,
  schema,
  tolerance,
  call: (value) => ({ service, data: { [field]: value } }),
});

const choice = (key: string, options: JsonValue | undefined, service: string, field = key): Setting | false =>
  Array.isArray(options) && options.length > 0 && setting(key, { enum: [...new Set(options)] }, service, 0, field);

const onOff: Domain = (state) => ({ values: { state: isOn(state) }, settings: [POWER] });

const RGB = { type: "array", items: { type: "integer", minimum: 0, maximum: 255 }, minItems: 3, maxItems: 3 };

const light: Domain = (state, attributes) => {
  const { supported_color_modes, min_color_temp_kelvin, max_color_temp_kelvin, effect_list } = attributes;
  const modes = Array.isArray(supported_color_modes) ? supported_color_modes : [];
  const warmth = { ...rangeSchema(min_color_temp_kelvin, max_color_temp_kelvin), type: "integer" };
  return {
    values: { state: isOn(state) },
    settings: [
      POWER,
      // Many lights keep a percentage, or mireds.
      modes.some((mode) => mode !== "onoff") && setting("brightness", PARAMS.brightness, "turn_on", 3),
      modes.includes("color_temp") && setting("color_temp_kelvin", warmth, "turn_on", 50),
      // A light reports the nearest colour that it can show, which may be far off.
      modes.some((mode) => typeof mode === "string" && /^(hs|xy|rgb)/.test(mode)) && {
        ...setting("rgb_color", RGB, "turn_on"),
        isUnreported: true,
      },
      choice("effect", effect_list, "turn_on"),
    ],
    check: refuseOffWithLevels,
  };
};

/** Home Assistant rounds a percentage up to the fan's next speed, and reports a speed rounded down: 50 of three is 66. */
const speedOf = (step: number): Setting => ({
  ...setting("percentage", PARAMS.percentage, "set_percentage", 0.99),
  stepFor: (percentage) => Math.ceil(percentage / step - 1e-6) * step,
});

const fan: Domain = (state, attributes) => ({
  values: { state: isOn(state) },
  settings: [
    POWER,
    supports(attributes, 1) && speedOf(numberOr(attributes.percentage_step, 1) || 1),
    choice("preset_mode", attributes.preset_modes, "set_preset_mode"),
  ],
  check: refuseOffWithLevels,
});

const lock: Domain = (state) => ({
  values: { state: known(state), locked: either(state, ["locked"], ["unlocked", "open"]) },
  settings: [toggle("locked", "lock", "unlock")],
  failure: state === "jammed" && "The lock is jammed.",
});

const opening =
  (noun: "cover" | "valve"): Domain =>
  (state, attributes) => ({
    values: {
      state: known(state),
      open: either(state, ["open"], ["closed"]),
      position: attributes.current_position ?? null,
    },
    settings: [
      supports(attributes, 1 | 2) && toggle("open", `open_${noun}`, `close_${noun}`),
      supports(attributes, 4) && setting("position", PARAMS.position, `set_${noun}_position`, 1),
    ],
    actions: supports(attributes, 8)
      ? { stop: { service: `stop_${noun}`, description: "Stops it moving." } }
      : undefined,
    check(params) {
      if (Object.keys(params).length > 1) throw new NotRun("invalid_params", 'Give either "open" or "position".');
    },
  });

const climate: Domain = (state, attributes) => {
  const { hvac_modes, min_temp, max_temp, target_temp_step, preset_modes, fan_modes } = attributes;
  return {
    values: { hvac_mode: known(state) },
    settings: [
      choice("hvac_mode", hvac_modes, "set_hvac_mode"),
      choice("preset_mode", preset_modes, "set_preset_mode"),
      choice("fan_mode", fan_modes, "set_fan_mode"),
      supports(attributes, 1) &&
        setting(
          "temperature",
          rangeSchema(min_temp, max_temp, "The target."),
          "set_temperature",
          numberOr(target_temp_step, 0.5) / 2,
        ),
    ],
  };
};

const number: Domain = (state, { min, max, step }) => ({
  values: { value: known(state) && readingOf(state, true) },
  settings: [setting("value", rangeSchema(min, max), "set_value", numberOr(step, 0) / 2)],
});

const select: Domain = (state, { options }) => ({
  values: { value: known(state) },
  settings: [choice("value", options, "select_option", "option")],
});

const action =
  (name: string, service: string, description: string): Domain =>
  (state) => ({ values: { state: known(state) }, actions: { [name]: { service, description } } });

const button = action("press", "press", "Presses it.");

const sensor: Domain = (state, { unit_of_measurement, state_class }) => ({
  values: { state: known(state) && readingOf(state, Boolean(unit_of_measurement ?? state_class)) },
});

const DOMAINS = new Map<string, Domain>(
  Object.entries({
    light,
    switch: onOff,
    input_boolean: onOff,
    siren: onOff,
    humidifier: onOff,
    fan,
    lock,
    cover: opening("cover"),
    valve: opening("valve"),
    climate,
    number,
    input_number: number,
    select,
    input_select: select,
    button,
    input_button: button,
    scene: action("activate", "turn_on", "Activates the scene."),
    script: action("run", "turn_on", "Starts the script."),
    binary_sensor: (state: string) => ({ values: { state: isOn(state) } }),
  }),
);

export const domainOf = (entityId: string): string => entityId.split(".")[0]!;

/** An entity of any other domain only has a status. */
export const behaviourOf = ({ entity_id, state, attributes }: EntityState): Behaviour =>
  (DOMAINS.get(domainOf(entity_id)) ?? sensor)(state, attributes);
