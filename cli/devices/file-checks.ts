import type { z } from "zod";
import type { LabelValue } from "../../core/device.ts";
import { quote } from "../../core/errors.ts";
import type { DataFile, DataPath } from "./data-file.ts";
import { warnOfLabels } from "./label-checks.ts";
import { checkSchemaAt } from "./schema-checks.ts";

/** The file's value, if it has this shape. Otherwise throws its first mistake. */
export function shapedAs<Shape extends z.ZodType>(shape: Shape, file: DataFile): z.output<Shape> {
  if (file.value === null) throw file.mistakeAt([], "The file is empty.");
  const { data, error } = shape.safeParse(file.value);
  if (!error) return data;
  // A misspelt key also makes its true name missing, which says less.
  const issue = error.issues.find(({ code }) => code === "unrecognized_keys") ?? error.issues[0]!;
  const stray = issue.code === "unrecognized_keys" ? issue.keys.slice(0, 1) : [];
  const what = stray.length > 0 ? `${quote(stray[0]!)} is unknown` : issue.path.join(".") || "The file";
  throw file.mistakeAt([...issue.path, ...stray], `${what}: ${issue.message.replace(/\.$/, "")}.`);
}

/** Checks the labels and the schema of a function or an event, which is at `at` under its name. */
export async function checkMember(
  file: DataFile,
  at: DataPath,
  kind: "function" | "event",
  member: { labels?: Record<string, LabelValue> | null; params?: Record<string, unknown>; payload?: unknown },
): Promise<void> {
  const name = String(at.at(-1));
  warnOfLabels(file, at, kind, member.labels, name);
  const key = kind === "function" ? "params" : "payload";
  const [place, schema] = [[...at, key], member[key] as Record<string, unknown> | undefined];
  if (schema && !("properties" in schema || "type" in schema || "$ref" in schema))
    throw file.mistakeAt(place, `${place.join(".")}: expected a JSON Schema, with its fields under "properties".`);
  await checkSchemaAt(file, place, schema, quote(name));
}
