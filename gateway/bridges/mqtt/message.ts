import { isJsonObject, type JsonObject, type JsonValue, readJson } from "../../../core/json.ts";
import { DEFAULT_LIMITS } from "../../../core/limits.ts";
import { formatSize } from "../../../core/size.ts";
import { withoutNonFinite } from "../kit/foreign-json.ts";

/** A status has to hold it. */
const LARGEST_BYTES = 128 * 1024;

/** A message from the broker. Reading one that is too large or malformed throws. */
export class Message {
  private parsed: JsonValue | undefined;

  constructor(
    readonly topic: string,
    readonly payload: Buffer,
    /** The broker had kept it, so it may be of any age. */
    readonly retained: boolean,
  ) {}

  get isEmpty(): boolean {
    return this.payload.length === 0;
  }

  text(largestBytes = LARGEST_BYTES): string {
    const { length } = this.payload;
    if (length <= largestBytes) return this.payload.toString();
    throw new Error(
      `The message on ${this.topic} has ${formatSize(length)}. The limit is ${formatSize(largestBytes)}.`,
    );
  }

  /** It is parsed once, however many entities share the topic. */
  json(largestBytes?: number): JsonValue {
    const what = `The message on ${this.topic}`;
    return (this.parsed ??= readJson(withoutNonFinite(this.text(largestBytes)), what, DEFAULT_LIMITS));
  }

  object(largestBytes?: number): JsonObject {
    const value = this.json(largestBytes);
    if (isJsonObject(value)) return value;
    throw new Error(`The message on ${this.topic} is not a JSON object.`);
  }

  /** Its JSON value if it has one, and otherwise its text. */
  jsonOrText(): JsonValue {
    const text = this.text();
    try {
      return this.json();
    } catch {
      return text;
    }
  }
}
