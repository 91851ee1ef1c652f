import type { z } from "zod";
import { messageOf, quote } from "../../core/errors.ts";
import { validatorFor } from "../../edge-agent/schema/validator.ts";
import type { DataFile, DataPath } from "./data-file.ts";

/** The file's value, if it has this shape. Otherwise throws its first mistake. */
export function shapedAs<Shape extends z.ZodType>(shape: Shape, file: DataFile): z.output<Shape> {
  const { data, error } = shape.safeParse(file.value);
  if (!error) return data;
  // A misspelt key also makes its true name missing, which says less.
  const issue = error.issues.find(({ code }) => code === "unrecognized_keys") ?? error.issues[0]!;
  const stray = issue.code === "unrecognized_keys" ? issue.keys.slice(0, 1) : [];
  const what = stray.length > 0 ? `${quote(stray[0]!)} is unknown` : issue.path.join(".") || "The file";
  throw file.mistakeAt([...issue.path, ...stray], `${what}: ${issue.message.replace(/\.$/, "")}.`);
}

/** Throws unless `schema` is absent or a usable JSON Schema. `at` ends in the name of its function or event, and its key. */
export async function checkSchemaAt(
  file: DataFile,
  at: DataPath,
  schema: Record<string, unknown> | undefined,
): Promise<void> {
  if (schema && !("properties" in schema || "type" in schema || "$ref" in schema))
    throw file.mistakeAt(at, `${at.join(".")}: expected a JSON Schema, with its fields under "properties".`);
  await validatorFor(schema, "input", quote(String(at.at(-2)))).catch((cause: unknown) => {
    throw file.mistakeAt(at, messageOf(cause));
  });
}
