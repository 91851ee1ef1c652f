// What a Zigbee device reports and takes, from the exposes of its definition.
import { messageOf } from "../../../../core/errors.ts";
import { isJsonObject, type JsonObject, type JsonValue } from "../../../../core/json.ts";
import { PARAMS } from "../../kit/vocabulary.ts";
import { asItIs, objectsIn, propertyOf, twoValued, type ValueType, valueTypeOf } from "./values.ts";

const ACCESS = { reported: 1, settable: 2, gettable: 4 };
/** The exposes that only group their features. Of several, the first gives the device its category. */
const KINDS = ["light", "cover", "lock", "climate", "switch", "fan"];
/** The features that one param sets on all of a device's endpoints. */
const MAIN_KEY = /^(?:fan_(?=state$))?(state|open|locked|brightness|position)(?:_|$)/;
const BRIGHTEST = 254;

export interface Property extends ValueType {
  /** In our params and status. */
  readonly key: string;
  /** In Zigbee2MQTT's messages. */
  readonly property: string;
  readonly isReported: boolean;
  readonly isSettable: boolean;
  readonly isGettable: boolean;
  /** For a light's `state` or a cover's `position`, say: the category, and the param that the whole category has. */
  readonly main: { kind: string; key: string } | undefined;
  /** How far the device's rounding may take it from `value`. */
  toleranceFor(value: JsonValue): number;
}

export interface Capabilities {
  readonly category: string;
  /** By their keys. */
  readonly properties: ReadonlyMap<string, Property>;
  /** Params such as `state` that stand for several properties, such as `state_l1` and `state_l2`. */
  readonly groups: ReadonlyMap<string, readonly Property[]>;
  /** The properties that take `STOP`. */
  readonly stoppable: readonly string[];
  /** The properties that describe a button press. They are no part of the state. */
  readonly actions: ReadonlySet<string>;
  readonly unsupported: readonly { what: string; why: string }[];
  /** How many exposes it has, with each feature of a light, a switch and so on counted as one. */
  readonly count: number;
}

const wordsOf = ({ values, value_on, value_off }: JsonObject): unknown[] =>
  Array.isArray(values) ? values : [value_on, value_off];

/** A `state` that locks or opens gets another key, so that a call which switches everything on or off leaves it alone. */
function keyAndType(expose: JsonObject, kind: string | undefined): [string, ValueType] {
  const [property, words] = [propertyOf(expose), wordsOf(expose)];
  for (const [key, yes, no] of [
    ["locked", "LOCK", "UNLOCK"],
    ["open", "OPEN", "CLOSE"],
  ] as const) {
    if (/^state(_|$)/.test(property) && words.includes(yes) && words.includes(no))
      return [property.replace("state", key), twoValued(yes, no)];
  }
  if (kind !== "light" || expose.name !== "brightness") return [property, valueTypeOf(expose)];
  return [property, { ...asItIs(PARAMS.brightness), toDevice: (ours) => Math.min(ours as number, BRIGHTEST) }];
}

function toleranceOf({ name, value_step }: JsonObject, kind: string | undefined, value: JsonValue): number {
  if (kind === "light" && isJsonObject(value)) return "x" in value ? 0.01 : 1;
  if (kind === "light" || (kind === "cover" && name !== "state")) return 1;
  return typeof value_step === "number" ? value_step / 2 : 0;
}

function toProperty(expose: JsonObject, kind: string | undefined): Property {
  const [key, type] = keyAndType(expose, kind);
  const has = (bit: number): boolean => (Number(expose.access) & bit) !== 0;
  const mainKey = MAIN_KEY.exec(key)?.[1];
  const isSwitch = key === "state" && type.schema.type === "boolean" && has(ACCESS.settable);
  const mainKind = kind ?? (isSwitch ? "switch" : undefined);
  return {
    ...type,
    key,
    property: propertyOf(expose),
    isReported: has(ACCESS.reported),
    isSettable: has(ACCESS.settable),
    isGettable: has(ACCESS.gettable),
    main: mainKind && mainKey ? { kind: mainKind, key: mainKey } : undefined,
    toleranceFor: (value) => toleranceOf(expose, kind, value),
  };
}

/** A light has two exposes for `color`: one takes `x` and `y`, and the other `hue` and `saturation`. */
function merged(first: Property, second: Property): Property {
  const [one, other] = [first.schema.properties, second.schema.properties];
  if (isJsonObject(one) && isJsonObject(other) && first.property === second.property) {
    const description = "Give the fields of one kind of value.";
    return { ...first, schema: { ...first.schema, description, properties: { ...one, ...other } } };
  }
  if (first.property !== second.property) throw new Error(`Another expose has the key ${first.key}.`);
  return first.isSettable || !second.isSettable
    ? first
    : { ...second, isReported: first.isReported || second.isReported };
}

function categoryOf(
  properties: ReadonlyMap<string, Property>,
  kinds: ReadonlySet<unknown>,
  hasActions: boolean,
): string {
  // A thermostat's `state` may be a switch, and a call to all the switches must not reach the heating.
  if (kinds.has("climate")) return "climate";
  const mains = new Set(Array.from(properties.values(), ({ main }) => main?.kind));
  const kind = properties.get("state")?.main?.kind ?? KINDS.find((each) => mains.has(each));
  if (kind) return kind;
  if (properties.get("open")?.isSettable) return "valve";
  return hasActions ? "remote" : properties.size > 0 ? "sensor" : "other";
}

export function capabilitiesOf(exposes: JsonValue | undefined): Capabilities {
  const listed = objectsIn(exposes);
  const leaves = listed.flatMap((expose) => {
    const kind = KINDS.find((each) => each === expose.type);
    return (kind ? objectsIn(expose.features) : [expose]).map((leaf) => ({ leaf, kind }));
  });
  const properties = new Map<string, Property>();
  const [stoppable, actions] = [new Set<string>(), new Set<string>()];
  const unsupported: { what: string; why: string }[] = [];
  for (const { leaf, kind } of leaves) {
    try {
      const next = toProperty(leaf, kind);
      const earlier = properties.get(next.key);
      if (/^action(_|$)/.test(next.key) && !next.isSettable) actions.add(next.key);
      else properties.set(next.key, earlier ? merged(earlier, next) : next);
      if (next.main?.key === "open" && next.isSettable && wordsOf(leaf).includes("STOP")) stoppable.add(next.property);
    } catch (error) {
      const what = [leaf.property, leaf.name, leaf.type].find((name) => typeof name === "string");
      unsupported.push({ what: what ?? "an expose", why: messageOf(error) });
    }
  }
  const category = categoryOf(properties, new Set(listed.map(({ type }) => type)), actions.size > 0);
  const groups = new Map<string, Property[]>();
  for (const each of properties.values()) {
    if (each.main?.kind === category && each.isSettable && !properties.has(each.main.key))
      groups.set(each.main.key, [...(groups.get(each.main.key) ?? []), each]);
  }
  return { category, properties, groups, stoppable: [...stoppable], actions, unsupported, count: leaves.length };
}
