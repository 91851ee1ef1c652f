// Parts of the schemas of the files that describe devices.
// As a namespace, so that a bundler can leave out the unused parts.
import * as z from "zod";
import { checkLabels, checkName } from "../../core/declaration.ts";
import { parseDuration } from "../../core/duration.ts";
import { messageOf } from "../../core/errors.ts";
import { labelsToWire } from "../../core/labels.ts";
import { DEFAULT_LIMITS } from "../../core/limits.ts";

export const object = z.record(z.string(), z.unknown(), "expected keys with values");

export function fields<Shape extends z.ZodRawShape>(shape: Shape): z.ZodObject<Shape, z.core.$strict> {
  return z.strictObject(shape, `expected the keys ${Object.keys(shape).join(", ")}`);
}

/** Turns what `read` throws into a mistake at this place of the file. */
export function reading<In, Out>(read: (value: In) => Out): (value: In, context: z.RefinementCtx) => Out {
  return (value, context) => {
    try {
      return read(value);
    } catch (error) {
      context.addIssue({ code: "custom", message: messageOf(error) });
      return z.NEVER;
    }
  };
}

function parseSpan(given: string | number): number {
  const ms = parseDuration(String(given));
  if (ms > 0) return ms;
  throw new Error("expected a time above 0");
}

export const text = z.string({
  error: ({ input }) => (input ? 'expected text; "{{name}}" needs its quotes' : "expected text, and it is empty"),
});
/** A key with nothing after it counts as left out. */
export const optional = <Value>(shape: z.ZodType<Value>): z.ZodOptional<z.ZodType<Value | undefined>> =>
  shape
    .nullable()
    .transform((given) => given ?? undefined)
    .optional();

/** A number may be in quotes, as some tools write every value. */
export const numeric = (shape: z.ZodType<number>): z.ZodType<number> =>
  z.preprocess((given) => (typeof given === "string" && /^-?\d+(\.\d+)?$/.test(given) ? Number(given) : given), shape);

export const amount = z.union([z.string(), z.number()], "expected a number with its unit");
export const span = amount.transform(reading(parseSpan));
export const labels = z
  .record(z.string(), z.union([text, z.array(text)], "expected text or a list of texts"), "expected keys with values")
  .superRefine(reading((given) => checkLabels(labelsToWire(Object.entries(given)), "this entry", DEFAULT_LIMITS)));

export const DESCRIBED = { description: optional(text), labels: optional(labels) };

export function members<Member extends z.ZodType>(
  kind: "function" | "event",
  member: Member,
): z.ZodType<Record<string, z.output<Member>>> {
  return z
    .record(z.string(), member, `expected each ${kind} under its name`)
    .superRefine((given, context) => {
      for (const name of Object.keys(given)) {
        try {
          checkName(kind, name);
        } catch (error) {
          context.addIssue({ code: "custom", path: [name], message: messageOf(error) });
        }
      }
    })
    .nullish()
    .transform((given) => given ?? {});
}
