// The fields that a `--where` reads, so that a table can show why each row is in it.
import type { Fleet, JsonObject, JsonValue, RawJson, WhereOptions } from "../../client/index.ts";
import { FleetError } from "../../core/errors.ts";

const MOST_FIELDS = 8;
/** This many of the longest ids fit in one selector. */
const IDS_A_SELECTOR = 200;
/** These are the caller's own values, or are too large for a column. */
const NOT_FIELDS = /^(now|bindings\b.*|labels|status|identity|(identity\.)?device_id)$/;

/** Each field as an expression, such as `battery` or `status.arm.angle`. */
export async function fieldsIn({ where, bindings }: WhereOptions): Promise<string[]> {
  if (where === undefined) return [];
  // The parser is slow to load, and most commands have no --where.
  const { parseExpression, pathsIn, pathText } = await import("../../core/query/syntax.ts");
  const bound = JSON.parse((bindings as RawJson | undefined)?.text ?? "{}") as JsonObject;
  try {
    const paths = pathsIn(parseExpression(where)).filter(([root]) => !Object.hasOwn(bound, root!));
    return [...new Set(paths.map(pathText))].filter((field) => !NOT_FIELDS.test(field)).slice(0, MOST_FIELDS);
  } catch (error) {
    // The control plane says what is wrong with it.
    if (error instanceof FleetError) return [];
    throw error;
  }
}

/** Selectors that together name exactly these devices. */
export function selectorsOf(ids: readonly string[]): string[] {
  return Array.from(
    { length: Math.ceil(ids.length / IDS_A_SELECTOR) },
    (_, at) => `device([${ids.slice(at * IDS_A_SELECTOR, (at + 1) * IDS_A_SELECTOR).join(",")}])`,
  );
}

/** Each device's values of `fields`, by its id. A field that the device lacks is left out. */
export async function readFields(
  fleet: Fleet,
  ids: readonly string[],
  fields: readonly string[],
): Promise<Map<string, JsonObject>> {
  const found = new Map<string, JsonObject>();
  for (const selector of fields.length > 0 ? selectorsOf(ids) : []) {
    const select = ["device_id", ...fields];
    for (let offset: number | null = 0; offset !== null;) {
      const page = await fleet.query({ from: "devices", selector, select, offset, limit: IDS_A_SELECTOR });
      for (const [id, ...values] of page.rows) {
        const pairs = values.map((value, at): [string, JsonValue] => [fields[at]!, value]);
        found.set(id as string, Object.fromEntries(pairs.filter(([, value]) => value !== null)));
      }
      offset = page.next_offset;
    }
  }
  return found;
}

/** How many of the devices that match, by their last reported status, are offline. */
export async function countOffline(
  fleet: Fleet,
  selector: string | undefined,
  { where, bindings }: WhereOptions,
): Promise<number> {
  const { rows } = await fleet.query({ from: "devices", selector, where, bindings, select: "sum(!online)" });
  return Number(rows[0]?.[0] ?? 0);
}
