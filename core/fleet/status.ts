// What stands in the place of a status that cannot be read.
import { isJsonObject, type JsonObject, type JsonValue, parseExactJson, stringifyJson } from "../json.ts";
import { shortened } from "../text.ts";

const LONGEST_ERROR = 500;
const OWN_KEYS = ["status_error", "last_location"];

export function failedStatusJson(message: string): string {
  return JSON.stringify({
    status_error: shortened(message, LONGEST_ERROR),
  });
}

/** Whether a status says only that it could not be read. */
export const isFailedStatus = (status: JsonObject): boolean =>
  status.status_error !== undefined && Object.keys(status).every((key) => OWN_KEYS.includes(key));

/** A device whose status fails stays where it was, so that a stop by location still finds it. */
export const locationIn = (status: JsonObject): JsonValue | undefined =>
  isFailedStatus(status) ? status.last_location : status.location;

/** A status with the only part of it that the fleet's index needs. */
export interface LocatedStatus {
  readonly statusJson: string;
  /** Empty if the status gives none. */
  readonly location: string;
}

export const parseStatus = (json: string): JsonObject => (json === "" ? {} : (parseExactJson(json) as JsonObject));

export function located(statusJson: string, status = parseStatus(statusJson)): LocatedStatus {
  const location = locationIn(status);
  return { statusJson, location: typeof location === "string" ? location : "" };
}

/** Gives a valid status back, with the location of the one before it if it is a failed one. */
export function withLastLocation(json: string, earlierJson: string | undefined): string {
  if (!earlierJson || !json.includes('"status_error"')) return json;
  const [status, earlier] = [parseExactJson(json), parseExactJson(earlierJson)];
  if (!isJsonObject(status) || !isJsonObject(earlier) || !isFailedStatus(status)) return json;
  const location = status.last_location ?? locationIn(earlier);
  return typeof location === "string" ? stringifyJson({ ...status, last_location: location }) : json;
}
