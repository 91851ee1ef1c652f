// What the history of calls keeps of a call's params.
import { isJsonObject, type JsonObject, type JsonValue, parseExactJson, stringifyJson } from "../json.ts";
import { memberIn, partsOf, resolveReference } from "./schema-parts.ts";

const MOST_CHARS = 4096;
const LEAST_MEMBER_CHARS = 200;
/** Devices write the schemas, and this runs beside emergency stops. What it has no steps left for is not kept. */
const MOST_STEPS = 20_000;
const MOST_SCHEMAS = 20;

const listed = (value: JsonValue | undefined): (JsonValue | undefined)[] => [value].flat();
const valuesIn = (value: JsonValue | undefined): JsonValue[] => (isJsonObject(value) ? Object.values(value) : []);

/** Removes whatever may be `writeOnly`. In doubt it removes too much. */
class SecretRemover {
  private steps = 0;

  constructor(private readonly root: JsonObject) {}

  /** Nothing if the value must not be kept. */
  visit(schemas: readonly (JsonValue | undefined)[], value: JsonValue): JsonValue | undefined {
    if (this.steps > MOST_STEPS) return undefined;
    const parts = partsOf(schemas, this.root);
    this.steps += 1 + parts.length;
    const isSecret = ({ writeOnly, $ref }: JsonObject): boolean =>
      writeOnly === true || ($ref !== undefined && resolveReference($ref, this.root) === undefined);
    if (parts.some(isSecret)) return undefined;
    if (isJsonObject(value)) return this.visitFields(parts, value);
    if (!Array.isArray(value)) return value;
    const items = parts.flatMap((part) => [part.items, part.prefixItems, part.additionalItems].flatMap(listed));
    return value.map((item) => this.visit(items, item) ?? null);
  }

  private visitFields(parts: readonly JsonObject[], given: JsonObject): JsonObject {
    const listsFields = parts.some(({ properties }) => properties !== undefined);
    const kept = Object.entries(given).flatMap(([key, value]) => {
      if ((this.steps += parts.length) > MOST_STEPS) return [];
      const declared = parts.map((part) => memberIn(part.properties, key) ?? part.additionalProperties);
      // A field that the schema does not declare may be a misspelt secret.
      if (listsFields && !declared.some(isJsonObject)) return [];
      const seen = this.visit([...declared, ...parts.flatMap((part) => valuesIn(part.patternProperties))], value);
      return seen === undefined ? [] : [[key, seen] as const];
    });
    return Object.fromEntries(kept);
  }
}

/** Keeps the small members whole, and says of each large one how long it was. */
function shortened(params: JsonObject): string {
  const entries = Object.entries(params);
  const share = Math.max(LEAST_MEMBER_CHARS, MOST_CHARS / entries.length / 2);
  const members = [];
  let chars = 0;
  for (const [key, value] of entries) {
    const json = stringifyJson(value);
    const member = `${JSON.stringify(key)}:${json.length > share ? `"[cut: ${json.length} characters]"` : json}`;
    if ((chars += member.length + 1) > MOST_CHARS) break;
    members.push(member);
  }
  if (members.length < entries.length) members.push(`"[cut]":"[cut: ${entries.length - members.length} more]"`);
  return `{${members.join(",")}}`;
}

/** `secretive` are those of the targets' schemas that mark something `writeOnly`. */
export function paramsToKeep(json: string, secretive: readonly JsonObject[]): string {
  if (secretive.length === 0 && json.length <= MOST_CHARS) return json;
  if (secretive.length > MOST_SCHEMAS) return "{}";
  const params = secretive.reduce(
    (left, schema) => (new SecretRemover(schema).visit([schema], left) ?? {}) as JsonObject,
    parseExactJson(json) as JsonObject,
  );
  const whole = stringifyJson(params);
  return whole.length <= MOST_CHARS ? whole : shortened(params);
}
