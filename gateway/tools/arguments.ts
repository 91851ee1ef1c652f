// A tool's arguments: the schema that hosts are shown, and the reading of what models then send.
import { z } from "zod";
import { RawJson } from "../../client/arguments/payloads.ts";
import { type ErrorCode, FleetError, quote } from "../../core/errors.ts";
import { isJsonObject, parseExactJson } from "../../core/json.ts";

type PropertySchema = {
  type: "string" | "number" | "integer" | "boolean" | "object" | "array";
  description?: string;
  enum?: string[];
  items?: PropertySchema;
};

/** The part of JSON Schema that every model's API accepts. */
export type InputSchema = {
  type: "object";
  properties: Record<string, PropertySchema>;
  required?: string[];
  additionalProperties: false;
};

const NUMBER = /^[+-]?(\d+(\.\d*)?|\.\d+)(e[+-]?\d+)?$/i;
const OWN_CODES: Partial<Record<string, ErrorCode>> = {
  selector: "invalid_selector",
  where: "invalid_predicate",
  among_where: "invalid_predicate",
  on_late: "invalid_on_late",
};

/** Leaves out bounds, `propertyNames` and an empty `properties`, which some APIs refuse. Zod still enforces them. */
function portableProperty({ type, description, enum: values, items }: PropertySchema): PropertySchema {
  return {
    type,
    ...(description !== undefined && { description }),
    ...(values && { enum: values }),
    ...(items && { items: portableProperty(items) }),
  };
}

export function portableSchema(input: z.ZodType): InputSchema {
  const { properties, required } = z.toJSONSchema(input, { io: "input", unrepresentable: "any" }) as InputSchema;
  return {
    type: "object",
    properties: Object.fromEntries(Object.entries(properties).map(([name, each]) => [name, portableProperty(each)])),
    ...(required && { required }),
    additionalProperties: false,
  };
}

function parsedOr(text: string, otherwise: unknown): unknown {
  try {
    return parseExactJson(text);
  } catch {
    return otherwise;
  }
}

/** Converts a value only where it can mean one thing. The rest is left for validation to refuse. */
function asDeclared(value: unknown, { type, items }: PropertySchema): unknown {
  if (type === "string") return typeof value === "number" || typeof value === "bigint" ? String(value) : value;
  if (items) {
    const list = typeof value !== "string" ? value : /^\s*\[/.test(value) ? parsedOr(value, value) : [value];
    return Array.isArray(list) ? list.map((item) => asDeclared(item, items)) : list;
  }
  if (typeof value !== "string") return value;
  if (type === "object") return new RawJson(value);
  const text = value.trim().toLowerCase();
  if (type === "boolean") return text === "true" || (text === "false" ? false : value);
  return NUMBER.test(text) ? Number(text) : value;
}

function refuse(message: string, name = ""): never {
  throw new FleetError(OWN_CODES[name] ?? "invalid_argument", `${message} Nothing was run.`);
}

/** Forgives a wrong type and an empty option. Refuses an unknown name: a misspelt `where` must not widen a call. */
export function readArguments<Args>(args: unknown, input: z.ZodType<Args>, { properties }: InputSchema): Args {
  const given = typeof args === "string" ? parsedOr(args || "{}", args) : (args ?? {});
  if (!isJsonObject(given)) refuse("The arguments must be one JSON object.");
  const tidied: Record<string, unknown> = {};
  for (const [name, value] of Object.entries<unknown>(given)) {
    const property = Object.hasOwn(properties, name) ? properties[name] : undefined;
    if (!property) refuse(`There is no argument ${quote(name)}. The tool takes ${Object.keys(properties).join(", ")}.`);
    // A dry run has an empty correlation id, and passing that on must not widen a call.
    if (value === "" && name.startsWith("among")) refuse(`${name} is empty. Give a value, or leave it out.`, name);
    if (value !== "" && value !== null && value !== undefined) tidied[name] = asDeclared(value, property);
  }
  const checked = input.safeParse(tidied);
  if (checked.success) return checked.data;
  const { path, message } = checked.error.issues[0]!;
  const name = String(path[0]);
  if (name in tidied) refuse(`${path.join(".")} is not valid. ${message}.`, name);
  refuse(`${name} is needed, and is missing or empty.`, name);
}
