import { expect, test } from "@jest/globals";
import fc from "fast-check";
import { Follower } from "./follower.ts";

const stillClock = { now: () => 0, monotonic: () => 0, after: () => () => {} };

test("every entry is passed on once and in order, whichever repeats are lost or late", async () => {
  const fates = fc.array(fc.constantFrom("heard", "lost", "late", "too large"), { size: "medium" });
  await fc.assert(
    fc.asyncProperty(fates, fc.infiniteStream(fc.nat(4)), async (each, pauses) => {
      const stored = [];
      const passed = [];
      let tell;
      const source = {
        async *read(after) {
          for (let entry; (entry = await stored.find(({ sequence }) => sequence > after)); after = entry.sequence)
            yield [entry];
        },
        seenAtMs: () => 0,
        hear: (onHeard) => ((tell = onHeard), () => {}),
      };
      const follower = new Follower(source, 0, ({ sequence }) => passed.push(sequence), stillClock);
      const late = [];
      for (const [at, fate] of each.entries()) {
        const entry = { sequence: 3 * (at + 1), previous: 3 * at, bytes: new Uint8Array() };
        stored.push(entry);
        if (fate === "late") late.push(entry);
        else if (fate !== "lost")
          for (const heard of [...late.splice(0), fate === "heard" ? entry : undefined]) tell(heard);
        for (let turns = pauses.next().value; turns > 0; turns--) await Promise.resolve();
      }
      await follower.catchUp();
      expect(passed).toEqual(stored.map(({ sequence }) => sequence));
    }),
    { seed: 4, numRuns: 300 },
  );
});
