import { FleetError } from "../errors.ts";

const MAX_PAGE = 1000;

/** Where a page ends. A larger `limit` than a page holds is cut, since the next offset leads to the rest. */
export function pageEnd(offset: number, limit: number): number {
  if (!Number.isSafeInteger(offset) || offset < 0) {
    throw new FleetError("invalid_argument", `offset must be a whole number from 0 up, not ${offset}.`);
  }
  if (!Number.isInteger(limit) || limit < 1) {
    throw new FleetError("invalid_argument", `limit must be a whole number from 1 to ${MAX_PAGE}, not ${limit}.`);
  }
  return offset + Math.min(limit, MAX_PAGE);
}
