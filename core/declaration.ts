import type { Capability, Label } from "../proto/gen/fleetcall/v1/common_pb.ts";
import type { Declaration } from "../proto/gen/fleetcall/v1/device_pb.ts";
import { FleetError, quote } from "./errors.ts";
import { readJson } from "./json.ts";
import { checkLimit, type Limits } from "./limits.ts";

const DEVICE_ID = /^[A-Za-z0-9][A-Za-z0-9._-]{0,254}$/;
const NAME = /^[A-Za-z0-9_][A-Za-z0-9._-]{0,254}$/;
const LABEL_KEY = /^[A-Za-z0-9_.-]{1,255}$/;
const CHARACTERS = 'up to 255 letters, digits, ".", "_" and "-"';

function refuse(message: string): never {
  throw new FleetError("invalid_argument", message);
}

/** Not `device_conflict`, which devices could declare before the control plane emitted it. */
const RESERVED_EVENTS = ["device_online", "device_offline"];

export const isDeviceId = (text: string): boolean => DEVICE_ID.test(text);

export function checkDeviceId(id: string): void {
  if (!isDeviceId(id)) refuse(`${quote(id)} is not a device id. Use ${CHARACTERS}, starting with a letter or a digit.`);
}

export function checkName(kind: "function" | "event", name: string): void {
  if (!NAME.test(name))
    refuse(`${quote(name)} is not a valid ${kind} name. Use ${CHARACTERS}, not starting with "." or "-".`);
  if (kind === "event" && RESERVED_EVENTS.includes(name)) {
    refuse(`The event ${quote(name)} is emitted by the control plane. Give yours another name.`);
  }
}

export function checkLabels(labels: readonly Pick<Label, "key">[], owner: string, limits: Limits): void {
  checkLimit(limits, "labels", labels.length);
  const keys = new Set<string>();
  for (const { key } of labels) {
    if (!LABEL_KEY.test(key)) refuse(`The label key ${quote(key)} of ${owner} is not valid. Use ${CHARACTERS}.`);
    if (keys.has(key)) refuse(`The label ${quote(key)} of ${owner} is declared twice. Give it a list of values.`);
    keys.add(key);
  }
}

function checkEach(kind: "function" | "event", capabilities: readonly Capability[], limits: Limits): void {
  const names = new Set<string>();
  for (const { name, labels, schemaJson, timeoutMs = 1 } of capabilities) {
    checkName(kind, name);
    if (names.has(name)) refuse(`The ${kind} ${quote(name)} is declared twice.`);
    names.add(name);
    checkLabels(labels, `the ${kind} ${quote(name)}`, limits);
    if (!(timeoutMs > 0 && timeoutMs < Infinity)) refuse(`The time-out of the ${kind} ${quote(name)} must be above 0.`);
    if (schemaJson !== "") readJson(schemaJson, `The schema of the ${kind} ${quote(name)}`, limits);
  }
}

export function checkCapabilities(declared: Pick<Declaration, "functions" | "events">, limits: Limits): void {
  checkEach("function", declared.functions, limits);
  checkEach("event", declared.events, limits);
}
