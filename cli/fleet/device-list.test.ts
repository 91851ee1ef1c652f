import { expect, test } from "@jest/globals";
import type { Fleet, QueryOptions } from "../../client/index.ts";
import { listDevices } from "./device-list.ts";

test("a device that leaves between two pages hides no other", async () => {
  const ids = Array.from({ length: 2500 }, (_, at) => `d${1000 + at}`);
  const all = [...ids];
  const query = ({ where, limit, offset = 0 }: QueryOptions) => {
    const after = /^device_id > "(\w+)"$/.exec(where ?? "")?.[1] ?? "";
    const left = ids.filter((id) => id > after).slice(offset);
    ids.shift();
    const rows = left.slice(0, limit).map((id) => [id, true, 0, {}, {}, 0]);
    return Promise.resolve({ rows, next_offset: rows.length < left.length ? offset + rows.length : null });
  };
  const discover = () => Promise.resolve({ scope: "device_only", results: [], next_offset: null });
  const { devices } = await listDevices({ query, discover } as unknown as Fleet, {});
  expect(devices.map(({ device_id }) => device_id)).toEqual(all);
});

test.each([
  ["offline", "--where '!online'"],
  ["stopped", "fleetcall guards"],
  ["robot-*", "'device(robot-*)'"],
  ["it's*", `No id, label or identity contains "it's*".`],
])("a search for %s that finds nothing ends with %s", async (text, ending) => {
  const query = () => Promise.resolve({ rows: [["robot-1", false, 0, {}, {}, 0]], next_offset: null });
  const { hint } = await listDevices({ query } as unknown as Fleet, { text });
  expect(hint?.slice(-ending.length)).toBe(ending);
});
