import { expect, test } from "@jest/globals";
import fc from "fast-check";
import { FleetError } from "./errors.ts";
import { frame, FrameReader } from "./frames.ts";

function readInPieces(bytes: Uint8Array, sizes: number[], maxBytes: number) {
  const read: [number[], number][] = [];
  const reader = new FrameReader(maxBytes, (message, flags) => read.push([[...message], flags]));
  for (let at = 0, turn = 0; at < bytes.length; turn++) {
    reader.push(bytes.subarray(at, (at += sizes[turn % sizes.length])));
  }
  return read;
}

const sizes = fc.array(fc.integer({ min: 1, max: 400 }), { minLength: 1 });

test("frames come out as they went in, however the bytes were split", () => {
  const frames = fc.array(fc.tuple(fc.uint8Array({ maxLength: 600, size: "max" }), fc.constantFrom(0, 2)));
  fc.assert(
    fc.property(frames, sizes, (sent, pieces) => {
      const bytes = Buffer.concat(sent.map(([message, flags]) => frame(message, flags)));
      expect(readInPieces(bytes, pieces, 600)).toEqual(sent.map(([message, flags]) => [[...message], flags]));
    }),
    { seed: 1 },
  );
});

test("a frame that is too long is refused on its prefix alone", () => {
  expect(() => readInPieces(Uint8Array.of(0, 255, 255, 255, 255), [1], 1000)).toThrow(/1000 bytes.*4294967295/);
});

test("arbitrary bytes give frames within the limit, or a typed error", () => {
  fc.assert(
    fc.property(fc.array(fc.constantFrom(0, 0, 0, 0, 1, 3, 200), { size: "large" }), sizes, (bytes, pieces) => {
      try {
        return readInPieces(Uint8Array.from(bytes), pieces, 100).every(([message]) => message.length <= 100);
      } catch (error) {
        return error instanceof FleetError && error.code === "limit_exceeded";
      }
    }),
    { seed: 2, numRuns: 500 },
  );
});
