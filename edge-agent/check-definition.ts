// Plain JavaScript has no compiler to catch a misspelt key, and a misspelt `params` would switch validation off.
import { checkDeviceId, checkLabels, checkName } from "../core/declaration.ts";
import { FleetError, quote } from "../core/errors.ts";
import { isJsonObject } from "../core/json.ts";
import { labelsToWire } from "../core/labels.ts";
import { NO_LIMITS } from "../core/limits.ts";
import { parseSelector } from "../core/selector/parse.ts";
import type { DeviceDefinition, EventDefinition } from "./definition.ts";

interface Kind {
  name: string;
  holds(value: unknown): boolean;
}

const isText = (value: unknown): boolean => typeof value === "string";
const isTexts = (value: unknown): boolean => Array.isArray(value) && value.every(isText);
const optional = (kind: Kind): Kind => ({ ...kind, holds: (value) => value === undefined || kind.holds(value) });

const TEXT: Kind = { name: "a string", holds: isText };
const FUNCTION: Kind = { name: "a function", holds: (value) => typeof value === "function" };
const RECORD: Kind = { name: "a plain object", holds: (value) => isJsonObject(value) && !(value instanceof Map) };
const LABEL: Kind = { name: "a string or a list of strings", holds: (value) => isText(value) || isTexts(value) };
const SCHEMA: Kind = { name: "a zod schema or a JSON Schema", holds: (value) => Object(value) === value };

const DESCRIBED = { description: optional(TEXT), labels: optional(RECORD) };
const FLAG = optional({ name: "true or false", holds: (value) => typeof value === "boolean" });
const SPAN: Kind = { name: "a number above 0", holds: (value) => Number.isFinite(value) && Number(value) > 0 };
const RPC = { ...DESCRIBED, params: optional(SCHEMA), streams: FLAG, timeoutMs: optional(SPAN), handler: FUNCTION };
const EVENT = { ...DESCRIBED, payload: optional(SCHEMA) };
const TASK = { everyMs: SPAN, run: FUNCTION };
export const SHORTEST_FAILSAFE_MS = 100;
const FAILSAFE = {
  afterMs: {
    name: `a number of milliseconds, ${SHORTEST_FAILSAFE_MS} or more,`,
    holds: (value: unknown) => Number.isFinite(value) && Number(value) >= SHORTEST_FAILSAFE_MS,
  },
};
const DEVICE: Record<keyof DeviceDefinition, Kind> = {
  id: TEXT,
  identity: optional(RECORD),
  labels: optional(RECORD),
  status: optional({ name: "an object or a function", holds: (value) => RECORD.holds(value) || FUNCTION.holds(value) }),
  functions: optional(RECORD),
  events: optional(RECORD),
  periodic: optional(RECORD),
  on: optional(RECORD),
  onMessage: optional(FUNCTION),
  dependsOn: optional({ name: "a list of selectors", holds: isTexts }),
  ephemeral: FLAG,
  failsafe: optional(RECORD),
  connect: optional(FUNCTION),
  disconnect: optional(FUNCTION),
  beforeEmit: optional(FUNCTION),
};

function expectKind(value: unknown, kind: Kind, what: string): void {
  if (!kind.holds(value)) throw new FleetError("invalid_argument", `Expected ${kind.name} for ${what}.`);
}

function checkFields(value: unknown, fields: Record<string, Kind>, owner: string): void {
  const known = Object.keys(fields).join(", ");
  expectKind(value, { ...RECORD, name: `an object { ${known} }` }, owner);
  const record = value as Record<string, unknown>;
  const unknown = Object.keys(record).find((key) => !Object.hasOwn(fields, key));
  if (unknown !== undefined) {
    throw new FleetError("invalid_argument", `${quote(unknown)} means nothing in ${owner}. It takes: ${known}.`);
  }
  for (const [key, kind] of Object.entries(fields)) expectKind(record[key], kind, `"${key}" of ${owner}`);
}

function checkLabelsOf({ labels = {} }: Pick<EventDefinition, "labels">, owner: string): void {
  const entries = Object.entries(labels);
  for (const [key, value] of entries) expectKind(value, LABEL, `the label ${quote(key)} of ${owner}`);
  checkLabels(labelsToWire(entries), owner, NO_LIMITS);
}

function checkMembers(kind: "function" | "event", members: Record<string, EventDefinition> = {}): void {
  for (const [name, member] of Object.entries(members)) {
    const owner = `the ${kind} ${quote(name)}`;
    checkName(kind, name);
    checkFields(member, kind === "function" ? RPC : EVENT, owner);
    checkLabelsOf(member, owner);
  }
}

export function checkChanges(changes: unknown): void {
  const { labels, functions, events } = DEVICE;
  checkFields(changes, { labels, functions, events }, "the changes to a device");
}

/** Throws for whatever is wrong with a definition, its schemas aside, that can be told without the control plane. */
export function checkDefinition(definition: DeviceDefinition): void {
  checkFields(definition, DEVICE, "a device's definition");
  const { id, functions, events, periodic = {}, on = {}, dependsOn = [] } = definition;
  checkDeviceId(id);
  checkLabelsOf(definition, `the device ${quote(id)}`);
  checkMembers("function", functions);
  checkMembers("event", events);
  for (const [name, task] of Object.entries(periodic)) checkFields(task, TASK, `the periodic task ${quote(name)}`);
  if (definition.failsafe) checkFields(definition.failsafe, FAILSAFE, "the failsafe");
  for (const selector of dependsOn) parseSelector(selector, NO_LIMITS);
  for (const [selector, listener] of Object.entries(on)) {
    expectKind(listener, FUNCTION, `${quote(selector)} in "on"`);
    if (parseSelector(selector, NO_LIMITS).member?.axis === "event") continue;
    const advice = "End it with .event(NAME) or .event(*).";
    throw new FleetError("invalid_subscribe_scope", `${quote(selector)} in "on" names no events. ${advice}`);
  }
}
