import { expect, test } from "@jest/globals";
import { z } from "zod";
import { parseExactJson } from "../../core/json.ts";
import { describeIssues } from "./issues.ts";
import type { Schema } from "./types.ts";
import { validatorFor } from "./validator.ts";

const ready = (schema?: Schema) => validatorFor(schema, "input", "a test");

async function check(schema: Schema | undefined, json: string) {
  const verdict = await (await ready(schema)).validate(parseExactJson(json));
  return verdict.issues ? describeIssues(verdict.issues) : verdict.value;
}

const BIG = 1760000000123456789n;
const object = (properties: object, more = {}) => ({ type: "object", properties, ...more });

test.each([
  ["no schema", undefined, BIG],
  ["z.bigint", z.object({ a: z.array(z.bigint()) }), BIG],
  ["z.number", z.object({ a: z.array(z.number()) }), Number(BIG)],
  ["a zod union", z.object({ a: z.union([z.string(), z.array(z.number())]) }), Number(BIG)],
  ["integer", object({ a: { items: { type: "integer", minimum: 0 } } }), BIG],
  ["number", object({ a: { items: { type: ["number", "null"] } } }), Number(BIG)],
])("a big integer under %s", async (_name, schema, expected) => {
  expect(await check(schema, `{"a":[${BIG}]}`)).toEqual({ a: [expected] });
});

test("each field gets its own kind of number", async () => {
  const schema = z.object({ small: z.bigint(), exact: z.bigint(), rough: z.number() });
  expect(await check(schema, `{"small":5,"exact":${BIG},"rough":${BIG}}`)).toEqual({
    small: 5n,
    exact: BIG,
    rough: Number(BIG),
  });
});

test("a JSON Schema's complaints name their fields", async () => {
  const schema = object(
    { "a/b": object({ mode: { enum: ["on", "off"] } }), most: { type: "integer", maximum: 5 } },
    { required: ["constructor"], additionalProperties: false },
  );
  expect(await check(schema, `{"a/b":{"mode":"dim"},"most":${BIG},"extra":1}`)).toBe(
    '"constructor": is required; "extra": is not a known field; "a/b.mode": must be one of ["on","off"]; "most": must be <= 5',
  );
});

test("draft 7, references and a reused $id all work", async () => {
  const $schema = "http://json-schema.org/draft-07/schema#";
  expect(await check(object({ at: { items: [{ type: "string" }] } }, { $schema }), '{"at":[1]}')).toMatch(/"at.0"/);
  for (const type of ["string", "boolean"]) {
    const tree = object({ leaf: { type }, next: { $ref: "#" } }, { $id: "tree" });
    expect(await check(tree, '{"next":{"leaf":1}}')).toBe(`"next.leaf": must be ${type}`);
  }
});

test("params declare what they accept, and payloads what they become", async () => {
  const schema = z.object({ level: z.number().default(1) });
  const declared = object({ level: { type: "number", default: 1 } });
  expect(JSON.parse((await ready(schema)).schemaJson)).toEqual(declared);
  expect(JSON.parse((await validatorFor(schema, "output", "a test")).schemaJson).required).toEqual(["level"]);
});

test("a shared zod schema and equal JSON Schemas are readied once", async () => {
  const schema = z.object({});
  expect(await ready(schema)).toBe(await ready(schema));
  expect(await ready(object({ a: {} }))).toBe(await ready(object({ a: {} })));
});

test("a multiple of a decimal step is accepted, and nothing between two steps", async () => {
  const schema = object({ celsius: { type: "number", multipleOf: 0.1 } });
  expect(await check(schema, '{"celsius":20.7}')).toEqual({ celsius: 20.7 });
  expect(await check(schema, '{"celsius":20.75}')).toMatch(/multiple of 0.1/);
});
