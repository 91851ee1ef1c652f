import { measureBridge } from "./bridge.ts";
import { measureLargeFleet, measureSmallFleet, measureTls, measureWrongClocks } from "./fleets.ts";
import { measureFootprint } from "./footprint.ts";
import { measureMail } from "./mail.ts";
import { measurePython } from "./python.ts";
import { measureQueries } from "./queries.ts";
import type { Samples } from "./samples.ts";
import { measureScale } from "./scale/measure.ts";
import { measureStops } from "./stops.ts";
import type { Plan } from "./workload.ts";

/** A part measures both sides of its rows. No two parts have samples of the same name. */
export const PARTS: Record<string, (plan: Plan, install: boolean) => Promise<Samples>> = {
  small: measureSmallFleet,
  large: measureLargeFleet,
  tls: measureTls,
  footprint: measureFootprint,
  clocks: measureWrongClocks,
  stops: measureStops,
  queries: measureQueries,
  mail: measureMail,
  bridge: measureBridge,
  python: measurePython,
  scale: ({ scale }) => measureScale(scale),
};
