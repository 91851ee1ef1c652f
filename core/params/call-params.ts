import type { Capability } from "../device.ts";
import { isJsonObject, type JsonObject, parseExactJson } from "../json.ts";
import { type ParamsReading, readAgainst } from "./reading.ts";

const schemas = new WeakMap<Capability, JsonObject>();

function schemaOf(capability: Capability): JsonObject {
  let schema = schemas.get(capability);
  if (!schema) {
    const parsed = parseExactJson(capability.schemaJson || "{}");
    schemas.set(capability, (schema = isJsonObject(parsed) ? parsed : {}));
  }
  return schema;
}

/** One call's params. They are parsed when first needed, and read once for each kind of function among its targets. */
export class CallParams {
  private readings: Map<Capability, ParamsReading> | undefined;

  constructor(
    readonly json: string,
    private parsed?: JsonObject,
  ) {}

  /** A bridge passes on another system's schemas, whose types can be wrong. */
  readFor(capability: Capability, isBridged: boolean): ParamsReading {
    let reading = this.readings?.get(capability);
    if (!reading) {
      this.parsed ??= parseExactJson(this.json || "{}") as JsonObject;
      reading = readAgainst(schemaOf(capability), this.parsed, !isBridged);
      (this.readings ??= new Map()).set(capability, reading);
    }
    return reading;
  }
}
