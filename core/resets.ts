import { Allowance } from "./allowance.ts";
import type { Clock } from "./clock.ts";

/**
 * How many streams of one HTTP/2 connection may be reset. Node ends a connection, with every call on it, once its
 * client has reset more than 1,000 at once and 33 a second, and in Node 20 that cannot be changed.
 */
export const resetAllowance = (clock: Pick<Clock, "monotonic">, size = 900): Allowance =>
  new Allowance(size, (size / 30) * 1000, clock);
