import type { Capability } from "../device.ts";
import { isJsonObject, type JsonObject, parseExactJson } from "../json.ts";
import { paramsToKeep } from "./history.ts";
import { type ParamsReading, readAgainst } from "./reading.ts";

const schemas = new WeakMap<Capability, JsonObject>();

const secretive = new WeakMap<Capability, boolean>();

function marksSecrets(capability: Capability): boolean {
  let marks = secretive.get(capability);
  if (marks === undefined) secretive.set(capability, (marks = capability.schemaJson.includes("writeOnly")));
  return marks;
}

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
  private latestTarget: Capability | undefined;
  /** The targets' schemas that mark something `writeOnly`, by their text. */
  private secretive: Map<string, JsonObject> | undefined;

  constructor(
    readonly json: string,
    private parsed?: JsonObject,
  ) {}

  /** Call it for every target, called or not, before `forHistory`. */
  noteTarget(capability: Capability): void {
    if (capability === this.latestTarget) return;
    this.latestTarget = capability;
    if (marksSecrets(capability)) (this.secretive ??= new Map()).set(capability.schemaJson, schemaOf(capability));
  }

  /** What the history of calls may keep. */
  forHistory(): string {
    return paramsToKeep(this.json, this.secretive ? [...this.secretive.values()] : []);
  }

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
