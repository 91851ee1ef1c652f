import { expect, test } from "@jest/globals";
import fc from "fast-check";
import { encode } from "../../../core/wire.ts";
import { AttachRequestSchema } from "../../../proto/gen/fleetcall/v1/device_pb.ts";
import { readFrame, unreadable } from "./link.ts";

const sound = encode(AttachRequestSchema, {
  frame: {
    case: "hello",
    value: { deviceId: "a", declaration: { labels: [{ key: "k", value: "v" }], functions: [{ name: "f" }] } },
  },
});
const damaged = fc
  .tuple(fc.nat(sound.length - 1), fc.nat(255))
  .map(([at, byte]) => Uint8Array.from(sound).fill(byte, at, at + 1));

test("any bytes give a frame or a typed error", () => {
  const seen = new Set();
  const bytes = fc.oneof(
    fc.uint8Array(),
    damaged,
    fc.json().map((text) => Buffer.from(text)),
  );
  const property = fc.property(bytes, fc.constantFrom("binary", "json"), (message, encoding) => {
    try {
      expect(readFrame(message, encoding)).toHaveProperty("frame");
      seen.add("read");
    } catch (error) {
      if (error.matcherResult) throw error;
      seen.add(unreadable(error).code);
    }
  });
  fc.assert(property, { seed: 6, numRuns: 3000 });
  expect(seen).toEqual(new Set(["read", "invalid_argument"]));
});
