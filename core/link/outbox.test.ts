import { expect, test } from "@jest/globals";
import fc from "fast-check";
import { ManualClock } from "../../test/support/manual-clock.ts";
import { type Lane, LANES, Outbox, type Piece } from "./outbox.ts";
import { Reassembler } from "./reassembler.ts";

/** A link that delivers in order at a rate, and whose reader answers marks. Frames are their own encoding. */
function simulate(bytesAMs: number, roundTripMs: number) {
  const clock = new ManualClock();
  const reassembler = new Reassembler(2 ** 24);
  const link = { freeAtMs: 0, longestWaitMs: 0, received: [] as Uint8Array[], written: [] as Uint8Array[] };
  const carry = (bytes: number, onRead: () => void) => {
    link.freeAtMs = Math.max(link.freeAtMs, clock.monotonic()) + bytes / bytesAMs;
    link.longestWaitMs = Math.max(link.longestWaitMs, link.freeAtMs - clock.monotonic());
    clock.after(link.freeAtMs - clock.monotonic() + roundTripMs / 2, onRead);
  };
  const outbox: Outbox<Uint8Array> = new Outbox(clock, {
    encode: (frame) => frame,
    writeFrame: (frame) => carry(frame.length, () => link.received.push(frame)),
    writePiece: (piece: Piece) =>
      carry(piece.data.length, () => {
        const whole = reassembler.add(piece);
        if (whole) link.received.push(whole);
      }),
    writeMark: () => carry(1, () => clock.after(roundTripMs / 2, () => outbox.markSeen())),
  });
  outbox.start();
  const post = (lane: Lane, tag: number, bytes: number, key?: string) => {
    const frame = new Uint8Array(bytes).fill(tag);
    outbox.post(lane, frame, bytes, { key, onWritten: () => link.written.push(frame) });
  };
  const run = (forMs = Infinity) => {
    for (const endMs = clock.monotonic() + forMs; ;) {
      const [timer] = [...clock.timers].sort((one, other) => one.atMs - other.atMs);
      if (!timer || timer.atMs > endMs) return void (forMs < Infinity && clock.block(endMs - clock.monotonic()));
      clock.timers.delete(timer);
      clock.block(timer.atMs - clock.monotonic());
      timer.task();
    }
  };
  const tags = () => link.received.map((frame) => frame[0]);
  return { outbox, link, clock, post, run, tags, setRate: (rate: number) => void (bytesAMs = rate) };
}

test("every frame arrives whole and once, each lane in order, and in the order of onWritten", () => {
  const frames = fc.array(
    fc.tuple(fc.constantFrom(...Object.values(LANES)), fc.integer({ min: 1, max: 150_000 }), fc.nat(1500)),
    { maxLength: 12 },
  );
  const property = fc.property(frames, fc.constantFrom(8, 32, 10_000), (posted, rate) => {
    const { post, run, link, tags, outbox } = simulate(rate, 100);
    posted.forEach(([lane, bytes, pauseMs], tag) => (post(lane, tag, bytes), run(pauseMs)));
    run();
    expect(tags()).toEqual(link.written.map((frame) => frame[0]));
    for (const frame of link.received)
      expect(Buffer.compare(frame, Buffer.alloc(posted[frame[0]][1], frame[0]))).toBe(0);
    for (const lane of Object.values(LANES))
      expect(tags().filter((tag) => posted[tag][0] === lane)).toEqual(
        posted.flatMap(([each], tag) => (each === lane ? tag : [])),
      );
    expect(outbox.waitingBytes).toBe(0);
  });
  fc.assert(property, { seed: 1, numRuns: 60 });
});

test.each([
  [32, 150],
  [32, 600],
  [500, 50],
  [50, 700],
])("at %i KB/s with a round trip of %i ms, the link holds under a second and is kept busy", (rate, roundTripMs) => {
  const { post, run, link, clock } = simulate(rate, roundTripMs);
  post(LANES.bulk, 1, rate * 60_000 > 8e6 ? 8e6 : rate * 60_000);
  run();
  expect(link.longestWaitMs).toBeLessThan(1000);
  expect(link.received[0].length / rate / clock.monotonic()).toBeGreaterThan(0.75);
});

test("a link that turns slow in the middle of a transfer holds under two seconds", () => {
  const { post, run, link, setRate } = simulate(10_000, 20);
  post(LANES.bulk, 1, 4e6);
  run(1000);
  setRate(32);
  run();
  expect(link.longestWaitMs).toBeLessThan(2000);
});

test("a link that was fast is not trusted after a pause", () => {
  const { post, run, link, setRate } = simulate(10_000, 20);
  post(LANES.bulk, 1, 4e6);
  run(5000);
  setRate(32);
  post(LANES.bulk, 2, 500_000);
  run();
  expect(link.longestWaitMs).toBeLessThan(1000);
});

test("a call passes bulk, and bulk is not starved by calls", () => {
  const { post, run, tags } = simulate(32, 150);
  post(LANES.bulk, 1, 30_000);
  for (let call = 0; call < 200; call++) post(LANES.calls, 2, 3000);
  run();
  expect(tags()[0]).toBe(2);
  expect(tags().indexOf(1)).toBeLessThan(100);
});

test("a withdrawn frame never arrives, even if it was begun, and one that has left cannot be withdrawn", () => {
  const { post, run, tags, outbox } = simulate(32, 150);
  post(LANES.calls, 1, 10, "gone");
  for (const [tag, key] of [
    [2, "begun"],
    [3, "waiting"],
    [4, "kept"],
  ] as const)
    post(LANES.bulk, tag, 100_000, key);
  expect(["gone", "begun", "waiting"].map((key) => outbox.withdraw(key))).toEqual([false, true, true]);
  run();
  expect(tags()).toEqual([1, 4]);
});

test("the latest frame of a key takes the place of one that waits, and never arrives before an older one", () => {
  const { post, run, tags } = simulate(32, 150);
  post(LANES.calls, 1, 50_000);
  post(LANES.calls, 2, 10, "status");
  post(LANES.calls, 3, 10);
  post(LANES.calls, 4, 10, "status");
  run();
  post(LANES.bulk, 5, 100_000, "status");
  post(LANES.bulk, 6, 100_000, "status");
  post(LANES.calls, 7, 10, "status");
  run();
  expect(tags()).toEqual([1, 4, 3, 7]);
});

test("pieces that belong to no frame, or that never end, are refused", () => {
  const reassembler = new Reassembler(1000);
  const piece = { lane: 0, data: new Uint8Array(0), first: false, last: false };
  expect(() => reassembler.add(piece)).toThrow(/belongs to no frame/);
  expect(() => reassembler.add({ ...piece, lane: 8, first: true })).toThrow(/belongs to no frame/);
  reassembler.add({ ...piece, first: true });
  expect(() => Array.from({ length: 100 }, () => reassembler.add(piece))).toThrow(/limit for a frame/);
});
