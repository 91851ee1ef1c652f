import { FleetError } from "./errors.ts";

/** The version of every record that this release stores, unless a reader of that version would misread it. */
export const STORE_FORMAT = 1;

/** For what a reader of format 1 would misread: results that are stored apart, guards, and operations that are listed together. */
export const SECOND_FORMAT = 2;

/** Refuses a record that a later release wrote, rather than misread it. */
export function checkFormat<Stored extends { format: number }>(
  record: Stored,
  what: string,
  newest = STORE_FORMAT,
): Stored {
  if (record.format <= newest) return record;
  throw new FleetError(
    "conflict",
    `${what} is stored in format ${record.format}, and this release reads up to ${newest}. Upgrade fleetcall.`,
  );
}
