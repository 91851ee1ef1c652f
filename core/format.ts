import { FleetError } from "./errors.ts";

/** The version of every record that this release stores. */
export const STORE_FORMAT = 1;

/** Refuses a record that a later release wrote, rather than misread it. */
export function checkFormat<Stored extends { format: number }>(record: Stored, what: string): Stored {
  if (record.format <= STORE_FORMAT) return record;
  throw new FleetError(
    "conflict",
    `${what} is stored in format ${record.format}, and this release reads up to ${STORE_FORMAT}. Upgrade fleetcall.`,
  );
}
