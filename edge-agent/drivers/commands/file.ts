// What a device's YAML file may say.
import * as z from "zod";
import { isMediaType } from "../../../core/binary.ts";
import { checkDeviceId } from "../../../core/declaration.ts";
import { SHORTEST_FAILSAFE_MS } from "../../check-definition.ts";
import { amount, DESCRIBED, fields, labels, members, numeric, object, reading, span, text } from "../fields.ts";
import { dangerAt, namesIn } from "./templates.ts";

const SIZE = /^(\d+(?:\.\d+)?) ?(B|KB|MB)?$/i;

function parseSize(given: string | number): number {
  const [, amount, unit = "B"] = SIZE.exec(String(given)) ?? [];
  if (Number(amount) > 0) return Math.ceil(Number(amount) * 1024 ** ["B", "KB", "MB"].indexOf(unit.toUpperCase()));
  throw new Error("expected a size such as 64KB or 2MB");
}

const COMMAND = {
  run: z.array(text, "expected a list such as [df, -h]; no shell reads it").min(1, "expected a program"),
  env: z.record(z.string().regex(/^[^=\0]+$/), text, "expected variables with values").default({}),
  cwd: text.default("."),
};
const LIMITED = { timeout: span.default(30_000), max_output: amount.transform(reading(parseSize)).default(2 ** 20) };

function checkPlaces(
  { run, env, params }: { run: string[]; env: Record<string, string>; params?: Record<string, unknown> },
  context: z.RefinementCtx,
): void {
  const known = Object.keys((params?.properties as object | undefined) ?? {});
  const places = [
    ...run.map((template, at) => [template, "run", at] as const),
    ...Object.entries(env).map(([name, template]) => [template, "env", name] as const),
  ];
  for (const [template, ...path] of places) {
    const unknown = namesIn(template).find((name) => !known.includes(name));
    const message = unknown
      ? `{{${unknown}}} is not among params.properties`
      : path[0] === "run"
        ? dangerAt(run, path[1])
        : undefined;
    if (message) context.addIssue({ code: "custom", path, message });
  }
}

const FUNCTION = fields({
  ...DESCRIBED,
  params: object.optional(),
  ...COMMAND,
  ...LIMITED,
  output: text
    .refine(
      (given) => ["text", "json", "lines"].includes(given) || isMediaType(given),
      "expected text, json, lines or a media type",
    )
    .default("text"),
  ok_exit_codes: z.array(numeric(z.int("expected a whole number")), "expected a list such as [0, 3]").default([0]),
  max_processes: numeric(z.int("expected a whole number").min(1)).default(8),
}).superRefine(checkPlaces);

const EVENT = fields({
  ...DESCRIBED,
  payload: object.optional(),
  ...COMMAND,
  output: z.enum(["text", "json"]).default("text"),
}).superRefine(checkPlaces);

export const COMMAND_DEVICE = fields({
  id: text.superRefine(reading(checkDeviceId)).optional(),
  identity: object.nullish(),
  labels: labels.nullish(),
  ephemeral: z.boolean("expected true or false").optional(),
  failsafe: fields({
    after: span.refine((ms) => ms >= SHORTEST_FAILSAFE_MS, `expected a time of at least ${SHORTEST_FAILSAFE_MS}ms`),
  }).optional(),
  status: fields({
    ...COMMAND,
    ...LIMITED,
    every: span.default(10_000),
    text: z.array(text, "expected a list of keys, such as [firmware]").default([]),
  })
    .superRefine(checkPlaces)
    .nullish(),
  functions: members("function", FUNCTION),
  events: members("event", EVENT),
});

export type CommandDevice = z.output<typeof COMMAND_DEVICE>;

/** Whether a number or `true` at this place of the file is meant as the text that it is written in. */
export function isTextPlace(keys: readonly string[]): boolean {
  const key = keys[keys[0] === "functions" || keys[0] === "events" ? 2 : keys[0] === "status" ? 1 : 0];
  return key !== undefined && ["id", "labels", "run", "env", "cwd", "description"].includes(key);
}
