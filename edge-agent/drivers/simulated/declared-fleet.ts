import { z } from "zod";
import { stringifyJson } from "../../../core/json.ts";
import type { DeviceDefinition, EventDefinition, RpcDefinition } from "../../definition.ts";
import { fields, object } from "../fields.ts";

const text = z.string({
  error: ({ input }) => (input === undefined ? "it is missing" : "expected text; write a number in quotes"),
});
const label = z.union([text, z.array(text)], "expected text or a list of texts; write a number or true in quotes");
const described = {
  name: text,
  description: text.nullish(),
  labels: z.record(z.string(), label, "expected keys with values").nullish(),
};

function namedList<Item extends z.ZodType<{ name: string }>>(item: Item): z.ZodArray<Item> {
  return z.array(item, "expected a list").superRefine((items, context) => {
    const names = new Set<string>();
    for (const [at, { name }] of items.entries()) {
      if (names.has(name)) context.addIssue({ code: "custom", path: [at, "name"], message: "it is used twice" });
      names.add(name);
    }
  });
}

/** A device as a fleet file describes it. */
export const FLEET_ENTRY = fields({
  id: text,
  identity: object.nullish(),
  labels: described.labels,
  status: object.nullish(),
  functions: namedList(fields({ ...described, parameters: object.nullish() })).nullish(),
  events: namedList(fields({ ...described, payload_schema: object.nullish() })).nullish(),
});

export type FleetEntry = z.input<typeof FLEET_ENTRY>;

/** Makes one value for all inputs with the same JSON text. */
function shared<Input, Value>(make: (input: Input) => Value): (input: Input) => Value {
  const made = new Map<string, Value>();
  return (input) => {
    const key = stringifyJson(input);
    if (!made.has(key)) made.set(key, make(input));
    return made.get(key)!;
  };
}

function describedAs({ description, labels }: NonNullable<FleetEntry["events"]>[number]): EventDefinition {
  return { description: description ?? undefined, labels: labels ?? undefined };
}

function functionsOf(declared: FleetEntry["functions"]): Record<string, RpcDefinition> {
  return Object.fromEntries(
    (declared ?? []).map((entry) => {
      const handler = (params: unknown): object => ({ called: entry.name, params });
      return [entry.name, { ...describedAs(entry), params: entry.parameters ?? undefined, handler }];
    }),
  );
}

function eventsOf(declared: FleetEntry["events"]): Record<string, EventDefinition> {
  return Object.fromEntries(
    (declared ?? []).map((entry) => [
      entry.name,
      { ...describedAs(entry), payload: entry.payload_schema ?? undefined },
    ]),
  );
}

/** Gives a maker of devices that declare exactly what their entries say, and answer each call with what was called. */
export function declaredDevices(): (entry: FleetEntry) => DeviceDefinition {
  const [functions, events] = [shared(functionsOf), shared(eventsOf)];
  return (entry) => ({
    id: entry.id,
    identity: entry.identity ?? undefined,
    labels: entry.labels ?? undefined,
    status: entry.status ?? undefined,
    functions: functions(entry.functions),
    events: events(entry.events),
  });
}
