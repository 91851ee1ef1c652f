// Pages that are bounded in bytes, for lists whose rows can be large.
import type { DescMessage, MessageInitShape } from "@bufbuild/protobuf";
import { compareText } from "../core/fleet/order.ts";
import { encode } from "../core/wire.ts";

const PAGE_BYTES = 2 * 2 ** 20;

/** The first items, up to the one that fills a page. No item after that is turned into a row. */
export function fillPage<Item, Schema extends DescMessage, Row extends MessageInitShape<Schema>>(
  items: readonly Item[],
  schema: Schema,
  rowOf: (item: Item) => Row,
  mostBytes = PAGE_BYTES,
): Row[] {
  const rows: Row[] = [];
  for (let bytes = 0; rows.length < items.length && bytes < mostBytes;) {
    rows.push(rowOf(items[rows.length]!));
    bytes += encode(schema, rows.at(-1)!).length;
  }
  return rows;
}

/** Text that sorts as the time does, or with `latestFirst` the other way round. */
export const timeKey = (atMs: number, latestFirst = false): string =>
  (latestFirst ? 1e13 - atMs : atMs).toFixed(3).padStart(18, "0");

/**
 * One page of a list, in the order of its keys. A page's token is its last key, so a row that is removed meanwhile makes
 * no other go missing. Without a token the answer is the whole list, since released clients know of no pages.
 */
export function pageAfter<Item, Schema extends DescMessage, Row extends MessageInitShape<Schema>>(
  pageToken: string | undefined,
  items: readonly Item[],
  { keyOf, schema, rowOf }: { keyOf: (item: Item) => string; schema: Schema; rowOf: (item: Item) => Row },
): { rows: Row[]; nextPageToken: string } {
  const ahead = items
    .map((item) => ({ item, key: keyOf(item) }))
    .filter(({ key }) => compareText(key, pageToken ?? "") > 0)
    .sort((a, b) => compareText(a.key, b.key));
  const rows = fillPage(ahead, schema, ({ item }) => rowOf(item), pageToken === undefined ? Infinity : PAGE_BYTES);
  return { rows, nextPageToken: rows.length < ahead.length ? ahead[rows.length - 1]!.key : "" };
}
