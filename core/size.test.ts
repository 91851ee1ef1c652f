import { expect, test } from "@jest/globals";
import { formatSize, parseSize } from "./size.ts";

test.each([
  ["512B", 512],
  ["500MB", 500 * 2 ** 20],
  ["20Gi", 20 * 2 ** 30],
  [" 1.5 gib ", 1.5 * 2 ** 30],
])("reads %j", (text, bytes) => expect(parseSize(text)).toBe(bytes));

test.each(["", "20", "GB", "-1GB", "1e3MB", "20 gigs", "99999999TB"])("refuses %j", (text) =>
  expect(() => parseSize(text)).toThrow("is not a size"),
);

test("writes the largest unit that fits", () =>
  expect([0, 1023, 1536, 2 ** 50].map(formatSize)).toEqual(["0 B", "1023 B", "1.5 KB", "1024 TB"]));
