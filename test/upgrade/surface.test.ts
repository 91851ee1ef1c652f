// With UPDATE_SURFACE=1, this rewrites snapshot/. That cannot hide a break, since each release is read from its own build.
import { readFileSync, writeFileSync } from "node:fs";
import { beforeAll, describe, expect, test } from "@jest/globals";
import { current, released } from "./builds.ts";
import { breaks, type Item, itemOfSchema, printed } from "./surface/items.ts";
import { SURFACE } from "./surface/surface.ts";

describe.each(Object.keys(SURFACE))("the surface of the %s", (part) => {
  let now: Item[];
  beforeAll(async () => void (now = await SURFACE[part](current)), 120_000);

  test.each(released)("has all that release $version had, and demands no more", async (release) => {
    expect(breaks(await SURFACE[part](release), now)).toEqual([]);
  });

  test('is as in its snapshot, which "UPDATE_SURFACE=1 npm run test:upgrade -- surface" rewrites', () => {
    const file = new URL(`snapshot/${part}.txt`, import.meta.url);
    if (process.env.UPDATE_SURFACE) writeFileSync(file, printed(now));
    expect(printed(now)).toBe(readFileSync(file, "utf8"));
  });
});

describe("a change of a schema", () => {
  const text = { type: "string" };
  const changed = (then: object, now: object) => breaks([itemOfSchema("it", then)], [itemOfSchema("it", now)]);

  test.each([
    [{ properties: { a: text } }, {}, "it > a is gone"],
    [{ properties: { a: {} } }, {}, "it > a is gone"],
    [{ properties: { a: {} } }, { properties: { a: {} }, required: ["a"] }, "it > a is now required"],
    [{}, { properties: { a: text }, required: ["a"] }, "it > a is new and required"],
    [{ type: "number" }, { type: "integer" }, "it now takes only integer"],
    [{ anyOf: [text, { type: "number" }] }, text, "it now takes only string"],
    [{ enum: ["a", "b"] }, { enum: ["a"] }, "it now takes only a"],
    [text, { ...text, enum: ["a"] }, "it now takes only a"],
    [text, { ...text, pattern: "^a" }, "it must now match ^a"],
    [{ maximum: 5 }, { maximum: 4 }, "it now has maximum 4"],
    [{}, { minLength: 1 }, "it now has minLength 1"],
    [{}, { additionalProperties: false }, "it now refuses other keys"],
    [
      { items: { maximum: 5 } },
      { items: { $ref: "#/$defs/a" }, $defs: { a: { maximum: 4 } } },
      "it > [] now has maximum 4",
    ],
    [{ type: "array" }, { type: "array", items: text }, "it > [] now takes only string"],
  ])("from %j to %j is a break", (then, now, message) => {
    expect(changed(then, now)).toEqual([message]);
  });

  test.each([
    [{ type: "integer", maximum: 4 }, { type: "number" }],
    [{ enum: ["a"] }, { enum: ["a", "b"] }],
    [{ items: text }, {}],
    [{ properties: { a: text }, required: ["a"] }, { properties: { a: text, b: text } }],
  ])("from %j to %j is none", (then, now) => {
    expect(changed(then, now)).toEqual([]);
  });
});
