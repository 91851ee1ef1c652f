import { expect, test } from "@jest/globals";
import { useFleet } from "../support/fleet.ts";
import { collect } from "../support/tokens.ts";

const fleet = useFleet();
const idsOf = (rows: { correlation_id: string }[]) => rows.map(({ correlation_id }) => correlation_id);

test("operations that start together are each listed once, and a cursor can lie between two of them", async () => {
  const [client] = fleet.clients;
  await fleet.device({ id: "lamp", functions: { go: { handler: () => 1 } } });
  const following = client.followOperations();
  await following.ready;
  const started = await Promise.all(Array.from({ length: 60 }, () => client.invokeMany("function(go)")));
  const { operations } = await client.operations({ limit: 200 });
  expect(idsOf(operations).sort()).toEqual(idsOf(started).sort());

  const followed = await collect(following, 60);
  expect(idsOf(followed).sort()).toEqual(idsOf(started).sort());
  const inside = followed.findLastIndex(({ cursor }) => /^op-\d+-[1-9]/.test(cursor));
  expect(inside).toBeGreaterThan(-1);
  const rest = await collect(client.followOperations({ since: followed[inside].cursor }), 59 - inside);
  expect(idsOf(rest)).toEqual(idsOf(followed.slice(inside + 1)));

  const latest = Math.max(...operations.map(({ created_at }) => created_at));
  expect((await client.getOperation("last")).created_at).toBe(latest);
});
