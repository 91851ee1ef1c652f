// The arguments that several tools share. Each word here is sent to the model once for every tool that has it.
import { z } from "zod";
import { RawJson } from "../../client/arguments/payloads.ts";
import { isJsonObject } from "../../core/json.ts";

/** Taken as it is: a copy made by `z.record` would lose a key called `__proto__`. */
export const jsonObject = z
  .custom<object>((value) => value instanceof RawJson || isJsonObject(value), "Expected an object")
  .meta({ type: "object" });

export const text = z.string().regex(/\S/, "It is blank");
export const count = z.int().min(0);
export const positiveCount = z.int().min(1);
export const seconds = z.number().min(0);

/** Seconds to wait. A model that writes `true` gets the usual wait. */
export const waitSeconds = z
  .union([seconds, z.literal(true).transform(() => 30), z.literal(false).transform(() => 0)])
  .meta({ type: "number" });

export const toMs = (amount: number | undefined): number | undefined =>
  amount === undefined ? undefined : amount * 1000;

export const whereFields = {
  where: text.optional().describe("CEL, e.g. status.battery > 30"),
  bindings: jsonObject.optional().describe("Values for where"),
};

export const reasonField = { llm_reasoning: z.string().optional().describe("Why, for the audit log") };

export const callFields = {
  params: jsonObject.optional().describe("The function's arguments"),
  timeout: z.number().positive().optional().describe("Seconds a device has, default its own or 30"),
  idempotency_key: text.optional().describe("A repeat with this key runs nothing again"),
  ...reasonField,
};

export type CallArguments = z.output<z.ZodObject<typeof callFields>>;

export const textOffsetField = { text_offset: count.optional().describe("Reads what was cut as text, from 0") };
