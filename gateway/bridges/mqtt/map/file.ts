// What the file of `bridge mqtt --map` may say.
import { z } from "zod";
import { checkDeviceId } from "../../../../core/declaration.ts";
import { quote } from "../../../../core/errors.ts";
import { namesIn } from "../../../../edge-agent/drivers/commands/templates.ts";
import {
  DESCRIBED,
  fields,
  labels,
  members,
  numeric,
  object,
  optional,
  reading,
  span,
  text,
} from "../../../../edge-agent/drivers/fields.ts";
import { checkFilter, checkTopic } from "../topics.ts";
import { paramsIn } from "./payload.ts";

const TEXT_KEYS = [
  "id",
  "name",
  "description",
  "topic",
  "set_topic",
  "field",
  "on",
  "off",
  "online",
  "offline",
  "availability",
];

const topicChecked = (check: (topic: string) => string): z.ZodType<string> =>
  text.refine((given) => namesIn(given).length === 0, "a param cannot choose a topic").transform(reading(check));
const [filter, topic] = [topicChecked(checkFilter), topicChecked(checkTopic)];
const payload = z.union(
  [z.string(), object, z.array(z.unknown())],
  "expected text, or keys with values to send as JSON",
);
const number = z.number("expected a number");

const SOURCE = { topic: filter, field: text.optional() };

function mistake(context: z.RefinementCtx, path: PropertyKey[], message: string): void {
  context.addIssue({ code: "custom", path, message });
}

function checkPayload(template: unknown, known: readonly string[], key: string, context: z.RefinementCtx): void {
  const names = paramsIn(template);
  const unknown = names.find((name) => !known.includes(name));
  if (unknown)
    mistake(context, [key], `{{${unknown}}} is not one of its params (${known.join(", ") || "it has none"})`);
  // YAML reads an unquoted {{name}} as keys with values.
  else if (
    typeof template === "object" &&
    /"\{[^"]*\}":null/.test(JSON.stringify(template, (_, value: unknown) => (typeof value === "bigint" ? 0 : value)))
  )
    mistake(context, [key], '"{{name}}" needs its quotes');
  else if (typeof template === "string" && names.length > 0 && /^\s*(\{\s*"|\[)/.test(template))
    mistake(
      context,
      [key],
      'a param could change the structure of this JSON. Write it without the outer quotes, as in {speed: "{{value}}"}',
    );
}

const STATUS_FIELD = fields({
  topic: filter.optional(),
  field: SOURCE.field,
  type: z.enum(["text", "number", "boolean"], "expected text, number or boolean").optional(),
  on: text.optional(),
  off: text.optional(),
  enum: z.array(text, "expected a list of texts").min(1).optional(),
  min: numeric(number).optional(),
  max: numeric(number).optional(),
  tolerance: numeric(number.min(0)).optional(),
  set_topic: topic.optional(),
  set_payload: payload.optional(),
})
  .transform((given) => {
    const { on, enum: options, min, max, tolerance } = given;
    const isNumber = (min ?? max ?? tolerance) !== undefined;
    return {
      ...given,
      type: given.type ?? (on !== undefined ? "boolean" : options ? "text" : isNumber ? "number" : undefined),
    } as const;
  })
  .superRefine((given, context) => {
    const { type, on, off, min = -Infinity, max = Infinity, set_topic, set_payload } = given;
    const needs = { on: "boolean", off: "boolean", enum: "text", min: "number", max: "number", tolerance: "number" };
    const misplaced = Object.entries(needs).find(([key, needed]) => key in given && type !== needed);
    if (given.topic === undefined && !set_topic) mistake(context, [], "expected a topic, a set_topic or both");
    else if ((on === undefined) !== (off === undefined) || (on !== undefined && on === off))
      mistake(context, [], "expected both on and off, with different values");
    else if (misplaced) mistake(context, [misplaced[0]], `it is only for the type ${misplaced[1]}`);
    else if (min > max) mistake(context, ["min"], "it is above max");
    else if (set_topic && !type)
      mistake(context, ["set_topic"], "a field that can be set needs a type, an enum, or on and off");
    else if (set_payload !== undefined && (!set_topic || paramsIn(set_payload).length === 0))
      mistake(context, ["set_payload"], 'expected a set_topic beside it, and "{{value}}", with its quotes, in it');
    else checkPayload(set_payload, ["value"], "set_payload", context);
  });

const FUNCTION = fields({
  ...DESCRIBED,
  params: object.optional(),
  topic,
  payload: payload.default(""),
  confirm: object.default({}),
}).superRefine((given, context) => {
  const known = Object.keys((given.params?.properties as object | undefined) ?? {});
  for (const key of ["payload", "confirm"] as const) checkPayload(given[key], known, key, context);
});

const AVAILABILITY = fields({ ...SOURCE, online: text.default("online"), offline: text.default("offline") });

const DEVICE = fields({
  id: text.superRefine(reading(checkDeviceId)),
  name: optional(text),
  identity: optional(object),
  labels: labels.nullish(),
  availability: z
    .preprocess((given) => (typeof given === "string" ? { topic: given } : given), AVAILABILITY)
    .optional(),
  offline_after: span.optional(),
  status: z
    .record(
      z.string(),
      z.preprocess((given) => (typeof given === "string" ? { topic: given } : given), STATUS_FIELD),
      "expected each field under its name",
    )
    .default({}),
  events: members("event", fields({ ...SOURCE, description: DESCRIBED.description })),
  functions: members("function", FUNCTION),
}).superRefine(({ status, functions, offline_after }, context) => {
  const isRead = (key: string): boolean => Object.hasOwn(status, key) && status[key]!.topic !== undefined;
  if (functions.set && Object.values(status).some((field) => field.set_topic))
    mistake(context, ["functions", "set"], "the fields with a set_topic already make a function called set");
  if (offline_after && !Object.keys(status).some(isRead))
    mistake(context, ["offline_after"], "it needs a field of status that has a topic");
  for (const [name, { confirm }] of Object.entries(functions)) {
    const stray = Object.keys(confirm).find((key) => !isRead(key));
    if (stray)
      mistake(
        context,
        ["functions", name, "confirm", stray],
        `${quote(stray)} is not a field of status that has a topic`,
      );
  }
});

export const MAP_FILE = fields({
  devices: z
    .array(DEVICE, "expected a list of devices")
    .min(1, "expected at least one device")
    .superRefine((devices, context) => {
      const ids = new Set<string>();
      for (const [at, { id }] of devices.entries()) {
        if (ids.has(id)) mistake(context, [at, "id"], "an earlier device has the same id");
        ids.add(id);
      }
    }),
});

export type MapEntry = z.output<typeof DEVICE>;
export type StatusField = z.output<typeof STATUS_FIELD>;

/** Whether a number or `true` at this place of the file is meant as the text that it is written in. */
export function isTextPlace([, ...keys]: readonly string[]): boolean {
  const isMember = ["status", "events", "functions"].includes(keys[0]!);
  const [key = "", ...inner] = keys.slice(isMember ? 2 : keys[0] === "availability" && keys.length > 1 ? 1 : 0);
  return key === "labels" || key === "enum" || (inner.length === 0 && TEXT_KEYS.includes(key));
}
