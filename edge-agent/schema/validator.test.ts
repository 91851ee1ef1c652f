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

const tree = (next: string, more = {}) => object({ leaf: { type: "string" }, next: { $ref: next } }, more);
const field = (schema: object, more = {}) => object({ a: schema }, more);
const DRAFT_4 = { $schema: "http://json-schema.org/draft-04/schema#" };
const pair = { type: "array", items: [{ type: "string" }, { $ref: "#/properties/a/items/0" }], additionalItems: false };

test.each([
  ["a decimal step", field({ multipleOf: 0.1 }), { a: 20.7 }, { a: 20.75 }],
  ["a decimal step and a sum", field({ multipleOf: 0.1 }), { a: 0.1 + 0.2 }, { a: 0.1000001 }],
  ["a decimal step and a large number", field({ multipleOf: 0.01 }), { a: 98765432109.87 }, { a: 98765432109.875 }],
  ["a whole step", field({ multipleOf: 5 }), { a: -15 }, { a: 15.0000001 }],
  ["a reference to the root", tree("#"), { next: { leaf: "x" } }, { next: { next: { leaf: 1 } } }],
  [
    "a reference to its own id",
    tree("https://example.com/tree", { $id: "https://example.com/tree" }),
    { next: {} },
    { next: { leaf: 1 } },
  ],
  [
    "draft 4's id",
    tree("#top", { ...DRAFT_4, definitions: { t: { id: "#top", type: "null" } } }),
    { next: null },
    { next: 1 },
  ],
  [
    "a recursive definition",
    { $ref: "#/$defs/tree", $defs: { tree: tree("#/$defs/tree") } },
    { next: { next: {} } },
    { next: { leaf: 1 } },
  ],
  [
    "draft 2019's recursion",
    object({ leaf: { type: "string" }, next: { $recursiveRef: "#" } }, { $recursiveAnchor: true }),
    { next: {} },
    { next: { leaf: 1 } },
  ],
  ["generated ids", field({ $id: "#/properties/a", type: "string" }), { a: "" }, { a: 1 }],
  ["a repeated id", object({ a: { $id: "urn:x", type: "string" }, b: { $id: "urn:x" } }), { a: "" }, { a: 1 }],
  ["draft 4's bounds", field({ minimum: 0, exclusiveMinimum: true }, DRAFT_4), { a: 0.1 }, { a: 0 }],
  ["those with no draft named", field({ maximum: 9, exclusiveMaximum: false }), { a: 9 }, { a: 10 }],
  ["a tuple with no draft named", field(pair), { a: ["x", "y"] }, { a: ["x", 1] }],
  ["a closed tuple", field(pair, DRAFT_4), { a: ["x"] }, { a: ["x", "y", "z"] }],
  ["a new tuple", field({ prefixItems: [{ type: "string" }] }), { a: ["x"] }, { a: [1] }],
  ["draft 3's required", field({ type: "any", required: true }), { a: 1 }, {}],
  ["a field called id or required", object({ id: { type: "string" }, required: {} }), { id: "x" }, { id: 1 }],
  ["nullable beside a type", field({ type: "string", nullable: true }), { a: null }, { a: 1 }],
  ["nullable without one", field({ allOf: [{ type: "string" }], nullable: true }), { a: null }, { a: 1 }],
  ["needless escapes", field({ pattern: "^\\d+\\-\\p{L}\\_\\\\$" }), { a: "12-é_\\" }, { a: "12-1_\\" }],
  ["a hyphen after a class", field({ pattern: "^[\\w-.]+$" }), { a: "a-b.c" }, { a: "a b" }],
  ["Python's forms", field({ pattern: "(?i)\\A(?P<word>on|off)\\Z" }), { a: "ON" }, { a: "AonZ" }],
  ["such a pattern for names", { patternProperties: { "^x\\-": { type: "string" } } }, { "x-a": "" }, { "x-a": 1 }],
])("a schema with %s takes what fits, and nothing else", async (_name, schema, fitting, unfitting) => {
  expect(await check(schema, JSON.stringify(fitting))).toEqual(fitting);
  expect(await check(schema, JSON.stringify(unfitting))).toMatch(/must|is required/);
});

test("a mistake in a schema is named once, with what is allowed there", async () => {
  await expect(ready(field({ type: "text" }, { required: "a" }))).rejects.toThrow(
    'not usable: "properties.a.type": must be one of ["array","boolean","integer","null","number","object","string"]; "required": must be array.',
  );
});
