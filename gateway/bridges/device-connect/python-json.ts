import { type JsonObject, readJsonObject } from "../../../core/json.ts";
import { DEFAULT_LIMITS } from "../../../core/limits.ts";
import { withoutNonFinite } from "../kit/foreign-json.ts";

/** A result or a payload lies inside a message. */
const LIMITS = { ...DEFAULT_LIMITS, jsonDepth: DEFAULT_LIMITS.jsonDepth + 2 };

export interface Body {
  /** Valid JSON. */
  text: string;
  value: JsonObject;
  /** Whether a number that JSON does not have was made `null`. */
  mended: boolean;
}

/** Reads an object as Python writes it. Throws for anything else, without quoting it. */
export function readBody(bytes: Uint8Array): Body {
  const given = new TextDecoder("utf-8", { fatal: true }).decode(bytes);
  const text = withoutNonFinite(given);
  try {
    return { text, value: readJsonObject(text.trim() || "null", "It", LIMITS), mended: text !== given };
  } catch (cause) {
    throw new Error("it is not a JSON object, or is nested too deeply", { cause });
  }
}
