// A service's link to NATS is cut, or goes silent, just before and just after each kind of write.
import { afterAll, expect, test } from "@jest/globals";
import { violationsIn } from "./checker.ts";
import { READER } from "./items.ts";
import { CASES } from "./link-cases.ts";
import { type Plane, startPlane } from "./plane.ts";
import { keepEvidence } from "./report.ts";
import { FAR, Rig } from "./rig.ts";

/** A silence takes seconds to be noticed, so cases run side by side, each on a plane of its own. */
const idle: Plane[] = [];
afterAll(() => Promise.all(idle.map((plane) => plane.stop())));

async function newPlane(): Promise<Plane> {
  const plane = await startPlane({ dispatchers: 2, registries: 1 });
  const { url } = plane.cluster.dispatchers[FAR];
  await plane.connect(url).access.createToken(READER, { role: "agent" });
  await plane.attach({ id: "bystander", functions: { idle: { handler() {} } } }, { url });
  return plane;
}

const matrix = (["silent", "cut"] as const).flatMap((how) =>
  (["before", "after"] as const).flatMap((when) => Object.keys(CASES).map((write) => [how, when, write] as const)),
);

test.concurrent.each(matrix)(
  "a link is %s %s %s",
  async (how, when, write) => {
    const plane = idle.pop() ?? (await newPlane());
    const rig = new Rig(plane, { how, when });
    try {
      await CASES[write](rig);
      expect(violationsIn(rig.history)).toEqual([]);
      await rig.close();
      idle.push(plane);
    } catch (error) {
      keepEvidence(`${how} ${when} ${write}`, plane, rig.history);
      await plane.stop();
      throw error;
    }
  },
  180_000,
);
