import { expect, test } from "@jest/globals";
import fc from "fast-check";
import { FleetError } from "./errors.ts";
import { headOf, piecesOf, shortened, tailOf, wellFormedJson } from "./text.ts";
import { toConnectError } from "./wire-errors.ts";

const textOf = (...units: string[]) => fc.string({ unit: fc.constantFrom(...units) });
const repaired = (text: string) => Buffer.from(text).toString();

test("no cut falls inside a character, and pieces add up to the whole", () => {
  fc.assert(
    fc.property(textOf("a", "😀"), fc.integer({ min: 2, max: 9 }), (text, most) => {
      const pieces = [...piecesOf(text, most)];
      expect(pieces.join("")).toBe(text);
      for (const part of [...pieces, headOf(text, most), tailOf(text, most), shortened(text, most, "")])
        expect([repaired(part), part.length <= most]).toEqual([part, true]);
    }),
  );
});

test("in JSON, only half a character is replaced", () => {
  fc.assert(
    fc.property(textOf("\\", "ud800", "😀", "\ud83d", "\udc80", '"'), (text) => {
      expect(JSON.parse(wellFormedJson(JSON.stringify(text)))).toBe(repaired(text));
    }),
  );
  expect(wellFormedJson('"\\uD83D\\uDE00\\uD83D"')).toBe('"\\uD83D\\uDE00\uFFFD"');
});

test("an error's message can be percent-encoded, as gRPC sends it", () => {
  const { rawMessage } = toConnectError(new FleetError("invalid_argument", "a\ud83d"));
  expect(encodeURIComponent(rawMessage)).toBe("a%EF%BF%BD");
});
