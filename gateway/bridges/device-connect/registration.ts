// What a Device Connect device says of itself, and what that is as a device of ours.
import { z } from "zod";
import { checkDeviceId, checkName } from "../../../core/declaration.ts";
import type { LabelValue } from "../../../core/device.ts";
import { messageOf, quote } from "../../../core/errors.ts";
import type { JsonObject } from "../../../core/json.ts";
import type { EventDefinition } from "../../../edge-agent/definition.ts";
import type { StandardSchema } from "../../../edge-agent/schema/types.ts";
import { advisory } from "../kit/foreign-json.ts";
import { RPC, RpcError } from "./bus.ts";

export const VIA = { via: "device-connect" };
/** Heartbeats are listened for under ids with up to this many parts. */
export const MOST_ID_PARTS = 8;

const object = z.custom<JsonObject>(
  (value) => typeof value === "object" && value !== null && !Array.isArray(value),
  "expected an object",
);
const labels = z.record(z.string(), z.union([z.string(), z.array(z.string())])).nullish();
const member = { name: z.string(), description: z.string().nullish(), labels };

const REGISTRATION = z.object({
  device_id: z.string(),
  device_ttl: z.int().positive(),
  capabilities: z.looseObject({
    labels,
    functions: z.array(z.looseObject({ ...member, parameters: object.nullish() })).default([]),
    events: z.array(z.looseObject({ ...member, payload_schema: object.nullish() })).default([]),
  }),
  identity: object,
  status: object,
});

export type Registration = z.output<typeof REGISTRATION>;

/** An id goes into subjects as it is, so one with dots must not read as another device's subject. */
export function checkTheirId(id: string): void {
  checkDeviceId(id);
  const parts = id.split(".");
  if (parts.length <= MOST_ID_PARTS && !parts.includes("") && !parts.slice(1).includes("event")) return;
  throw new Error(`The id ${quote(id)} cannot be told apart in a subject. Use fewer dots, and no part called "event".`);
}

export function readRegistration(params: unknown): Registration {
  const { data, error } = REGISTRATION.safeParse(params);
  try {
    if (error) throw new Error(`${error.issues[0]!.path.join(".") || "params"}: ${error.issues[0]!.message}`);
    checkTheirId(data.device_id);
    return data;
  } catch (cause) {
    throw new RpcError(RPC.invalidParams, messageOf(cause));
  }
}

type Described = Pick<EventDefinition, "description" | "labels"> & { schema: StandardSchema | undefined };

/** Leaves out what our selectors could not name, and tells `note` of it. */
export function translate(
  { capabilities }: Registration,
  note: (reason: unknown) => void,
): { labels: Record<string, LabelValue>; functions: [string, Described][]; events: [string, Described][] } {
  const usable = (given: z.output<typeof labels>): Record<string, LabelValue> =>
    Object.fromEntries(
      Object.entries(given ?? {}).filter(
        ([key]) => /^[\w.-]{1,255}$/.test(key) || note(`the label ${quote(key)} is left out`),
      ),
    );
  const described = (
    kind: "function" | "event",
    given: z.output<z.ZodObject<typeof member>>,
    schema: JsonObject | null | undefined,
  ): [string, Described][] => {
    const name = kind === "event" ? given.name.slice(given.name.indexOf("/") + 1) : given.name;
    try {
      checkName(kind, name);
      // Their schemas call most types "string", so they cannot be enforced.
      const shown = schema ? advisory(schema) : undefined;
      return [[name, { description: given.description ?? undefined, labels: usable(given.labels), schema: shown }]];
    } catch (error) {
      note(error);
      return [];
    }
  };
  return {
    labels: usable(capabilities.labels),
    functions: capabilities.functions.flatMap((each) => described("function", each, each.parameters)),
    events: capabilities.events.flatMap((each) => described("event", each, each.payload_schema)),
  };
}
