import { expect, test } from "@jest/globals";
import { checkTyped, fieldsOf, paramsFrom, typedFrom } from "./schema-fields.ts";

const fields = fieldsOf({
  $defs: { mode: { enum: ["eco", "fast"] }, loop: { $ref: "#/$defs/loop" } },
  properties: {
    name: { anyOf: [{ type: "string" }, { type: "null" }] },
    size: { type: ["number", "null"] },
    mode: { $ref: "#/$defs/mode", default: "eco" },
    more: { $ref: "#/$defs/loop" },
  },
  required: ["size", "mode"],
})!;

test("references and optional types get plain fields, and a default makes a field optional", () => {
  expect(fields.map(({ kind }) => kind)).toEqual(["text", "number", "choice", "json"]);
  expect(fields.map(({ required }) => required)).toEqual([false, true, false, false]);
});

test.each([{ $ref: "#/$defs/Node" }, { allOf: [{ $ref: "#/$defs/Node" }] }])("the root %j gets a form", (root) => {
  const properties = { size: { $ref: "#/$defs/size" }, next: { $ref: "#/$defs/Node" } };
  const $defs = { size: { type: "number" }, Node: { type: "object", properties, required: ["size"] } };
  expect(fieldsOf({ ...root, $defs })).toMatchObject([
    { name: "size", kind: "number", required: true },
    { name: "next", kind: "json", required: false },
  ]);
  expect(fieldsOf({ ...root, $defs: { Node: root } })).toBeUndefined();
});

test("params pass through the form digit for digit", () => {
  const json = '{"name":"007","size":2.10,"mode":"fast","more":[18446744073709551615, 1e2]}';
  expect(paramsFrom(fields, typedFrom(fields, json)!)).toBe(json);
});

test.each(['{"other":1}', '{"name":""}', '{"name":"a\\nb"}', '{"name":7}', '{"size":"7"}', '{"mode":"x"}', "[]", "{"])(
  "the form does not claim to show %s",
  (json) => expect(typedFrom(fields, json)).toBeUndefined(),
);

test.each([
  [{}, "size is required"],
  [{ size: "1,5" }, "size must be a number"],
  [{ size: "1", more: "[1," }, "more is not valid JSON"],
])("%j is refused", (typed, message) => {
  expect(() => checkTyped(fields, new Map(Object.entries(typed)))).toThrow(message);
});
