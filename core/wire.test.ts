import { readdirSync } from "node:fs";
import { create, type DescField, type DescMessage, fromBinary, ScalarType, toBinary } from "@bufbuild/protobuf";
import { expect, test } from "@jest/globals";
import fc from "fast-check";
import { AttachRequestSchema } from "../proto/gen/fleetcall/v1/device_pb.ts";
import { DiscoverRequestSchema } from "../proto/gen/fleetcall/v1/registry_pb.ts";
import { frame } from "./frames.ts";
import { decode, encode, encodeFrame } from "./wire.ts";

const generated = new URL("../proto/gen/fleetcall/", import.meta.url);
const files = readdirSync(generated, { recursive: true, encoding: "utf8" }).filter((file) => file.endsWith("_pb.ts"));
const modules = await Promise.all(files.map((file) => import(new URL(file, generated).pathname)));
const SCHEMAS = modules.flatMap(Object.values).filter((each) => each.kind === "message") as DescMessage[];

const SCALARS = {
  [ScalarType.UINT32]: fc.integer({ min: 0, max: 2 ** 32 - 1 }),
  [ScalarType.BOOL]: fc.boolean(),
  [ScalarType.DOUBLE]: fc.double({ noNaN: true }).map((value) => value + 0),
  [ScalarType.STRING]: fc.oneof(fc.string({ maxLength: 200, size: "max" }), fc.string({ unit: "grapheme" })),
  [ScalarType.BYTES]: fc.uint8Array(),
};

function valuesOf(field: DescField): fc.Arbitrary<unknown> {
  const one = field.message ? messagesOf(field.message) : field.enum ? fc.nat(20) : SCALARS[field.scalar];
  if (field.fieldKind === "map") return fc.dictionary(fc.constantFrom("a", "b"), one);
  return field.fieldKind === "list" ? fc.array(one, { maxLength: 3 }) : one;
}

function messagesOf({ members }: DescMessage): fc.Arbitrary<object> {
  const choices = (fields: DescField[]) =>
    fc.oneof(...fields.map((field) => fc.record({ case: fc.constant(field.localName), value: valuesOf(field) })));
  const each = members.map((one) => [one.localName, one.kind === "oneof" ? choices(one.fields) : valuesOf(one)]);
  return fc.record(Object.fromEntries(each), { requiredKeys: [], noNullPrototype: true });
}

const hex = (bytes: Uint8Array) => Buffer.from(bytes).toString("hex");

test("every message has the bytes that protobuf-es gives it, and is read as protobuf-es reads it", () => {
  expect(SCHEMAS.length).toBeGreaterThan(50);
  for (const schema of SCHEMAS) {
    const agrees = (message: object) => {
      const expected = toBinary(schema, create(schema, message));
      expect(hex(encode(schema, message))).toBe(hex(expected));
      expect(hex(encodeFrame(schema, message))).toBe(hex(frame(expected)));
      expect(decode(schema, expected)).toEqual(fromBinary(schema, expected));
    };
    fc.assert(fc.property(messagesOf(schema), agrees), { seed: 1, numRuns: 15 });
  }
});

test.each([127, 128, 16_383, 16_384, 3_000_000])("a nested text of %i characters keeps its length", (length) => {
  const message = { frame: { case: "status", value: { statusJson: "x".repeat(length) } } } as const;
  expect(fromBinary(AttachRequestSchema, encode(AttachRequestSchema, message))).toMatchObject(message);
});

test("fields of a later version are passed over", () => {
  const later = [0xf8, 0x01, 0x96, 0x01, 0xf9, 0x01, 1, 2, 3, 4, 5, 6, 7, 8, 0xfa, 0x01, 1, 9, 0xfd, 0x01, 1, 2, 3, 4];
  const bytes = Uint8Array.of(...later, ...encode(DiscoverRequestSchema, { selector: "device(*)" }));
  expect(decode(DiscoverRequestSchema, bytes).selector).toBe("device(*)");
});

test("a message that is cut short is refused, wherever the cut is", () => {
  const value = { callId: "br-1/stop", resultJson: "{}", firedAtMs: 1, error: { code: "x" } };
  const bytes = encode(AttachRequestSchema, { frame: { case: "answer", value } });
  for (let length = 1; length < bytes.length; length++) {
    expect(() => decode(AttachRequestSchema, bytes.subarray(0, length))).toThrow("ends too soon");
  }
});

test("a number that does not fit its field is refused", () => {
  for (const offset of [-1, 1.5, 2 ** 32, NaN]) {
    expect(() => encode(DiscoverRequestSchema, { offset })).toThrow("unsigned 32-bit");
  }
});
