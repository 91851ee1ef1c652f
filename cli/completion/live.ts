// The values that only the fleet knows. Each is one read, which calls no device.
import { connect, type Fleet } from "../../client/index.ts";
import { isJsonObject, type JsonValue } from "../../core/json.ts";
import { partsOf } from "../../core/params/schema-parts.ts";
import { chooseContext } from "../contexts/selection.ts";
import { rememberFallbacks } from "../local/fallback-file.ts";
import type { Place } from "./line.ts";

const MOST = 1000;
/** Text that means only itself in a selector. */
const ID = /^[\w.-]*$/;

async function devices(fleet: Fleet, _: Place, typed: string): Promise<string[]> {
  if (!ID.test(typed)) return [];
  const { results } = await fleet.discover(`device(${typed}*)`, { includeOffline: true, limit: MOST });
  return results.map(({ device_id }) => device_id);
}

async function functions(fleet: Fleet, { args: [device = ""] }: Place): Promise<string[]> {
  return ID.test(device) ? (await fleet.getDeviceStatus(device)).functions : [];
}

function choicesIn(schema: JsonValue | undefined, root: JsonValue): string[] {
  return partsOf([schema], root)
    .flatMap((part) => (Array.isArray(part.enum) ? part.enum : part.type === "boolean" ? [true, false] : []))
    .flatMap((value) => (typeof value === "object" ? [] : String(value)));
}

/** `KEY=` for each param that is not given yet, and after the `=` the values that its schema lists. */
async function params(fleet: Fleet, { args, flags }: Place, typed: string): Promise<string[]> {
  const [target = "", name = ""] = args;
  const scope = target.includes("(") ? target : `device([${target}])`;
  const selector = scope.includes("function(") ? scope : `${scope}.function(${name})`;
  const { results } = await fleet.discover(selector, { includeOffline: true, includeSchemas: true, limit: 20 });
  const given = [...args, ...(flags.get("--param") ?? [])];
  return results.flatMap((row) => {
    const root = "parameters" in row ? (row.parameters ?? null) : null;
    const members = partsOf([root], root).flatMap(({ properties }) =>
      isJsonObject(properties) ? Object.entries(properties) : [],
    );
    return members
      .filter(([key]) => !given.some((word) => word.startsWith(`${key}=`)))
      .flatMap(([key, schema]) =>
        typed.includes("=") ? choicesIn(schema, root).map((value) => `${key}=${value}`) : `${key}=`,
      );
  });
}

const SOURCES = {
  devices,
  functions,
  params,
  operations: async (fleet) => (await fleet.operations()).operations.map(({ correlation_id }) => correlation_id),
  approvals: async (fleet) => (await fleet.approvals.list()).approvals.map(({ correlation_id }) => correlation_id),
  guards: async (fleet) => (await fleet.guards.list()).guards.map(({ guard_id }) => guard_id),
  schedules: async (fleet) => (await fleet.schedules.list()).schedules.map(({ schedule_id }) => schedule_id),
  tokens: async (fleet) => (await fleet.access.listTokens()).tokens.map(({ name }) => name),
} satisfies Record<string, (fleet: Fleet, place: Place, typed: string) => Promise<string[]>>;

export type Source = keyof typeof SOURCES;

/** Asks the fleet that the finished line would reach. */
export async function liveValues(source: Source, place: Place, typed: string): Promise<string[]> {
  const [context, url, token] = ["--context", "--url", "--token"].map((flag) => place.flags.get(flag)?.at(-1));
  if (context !== undefined) chooseContext(context);
  rememberFallbacks();
  const values = await SOURCES[source](connect({ url, token }), place, typed);
  // What a device calls a param must not become a flag.
  return values.filter((value) => /^\w/.test(value));
}
