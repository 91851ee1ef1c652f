import { beforeAll, expect, test } from "@jest/globals";
import { connect, type State } from "fleetcall";
import { runCli } from "../support/cli.ts";
import { useFleet } from "../support/fleet.ts";
import { codeOf } from "../support/tokens.ts";
import { until } from "../support/until.ts";

const fleet = useFleet({ registries: 2, env: { FLEETCALL_MAX_STATE_KEYS: "30" } });
let ann: State, bo: State, outsider: State;

beforeAll(async () => {
  const stateOf = async (name: string, registry: number, tenant?: string) => {
    const { token } = await fleet.clients[0].access.createToken(name, { role: "agent", tenant });
    return connect({ url: fleet.cluster.registries[registry].url, token, exactIntegers: true }).state;
  };
  [ann, bo, outsider] = await Promise.all([stateOf("ann", 0), stateOf("bo", 1), stateOf("eve", 0, "other")]);
});

test("values of any kind are shared, listed by prefix, deleted and expire", async () => {
  const values = { "plan/a.b *>": null, "plan/é": 2n ** 63n, "plan/z": { list: [1] }, planet: "" };
  for (const [key, value] of Object.entries(values)) await ann.set(key, value);
  for (const [key, value] of Object.entries(values))
    expect(await bo.get(key)).toMatchObject({ found: true, value, updated_by: "ann" });
  const first = await bo.list({ prefix: "plan/", limit: 2 });
  const rest = await bo.list({ prefix: "plan/", after: first.next_after });
  expect([...first.entries, ...rest.entries].map(({ key }) => key)).toEqual(["plan/a.b *>", "plan/z", "plan/é"]);
  expect(await outsider.list()).toEqual({ entries: [], next_after: null });

  expect([await bo.delete("planet"), await bo.delete("planet")].map(({ deleted }) => deleted)).toEqual([true, false]);
  await ann.set("plan/z", 1, { expiresInMs: 1 });
  await until("it has expired", async () => !(await bo.get("plan/z")).found);
  expect((await bo.list({ prefix: "plan" })).entries).toHaveLength(2);
  expect(await codeOf(ann.set("plan/z", 2, { ifRevision: 0 }))).toBe("ok");
});

test("compare-and-set loses no increment between two registries", async () => {
  const increment = async (state: State) => {
    for (let tries = 0; tries < 200; tries++) {
      const { value, revision } = await state.get("counter");
      if ((await codeOf(state.set("counter", Number(value) + 1, { ifRevision: revision }))) === "ok") return;
    }
  };
  await Promise.all(Array.from({ length: 20 }, (_, at) => increment([ann, bo][at % 2])));
  expect((await ann.get("counter")).value).toBe(20);
});

test("a wait ends when the key is set, or set anew", async () => {
  expect(await bo.wait("go", { timeoutMs: 1 })).toMatchObject({ timed_out: true, found: false });
  const waiting = bo.wait("go");
  const { revision } = await ann.set("go", 1);
  expect(await waiting).toMatchObject({ timed_out: false, value: 1 });
  const again = bo.wait("go", { afterRevision: revision });
  await ann.set("go", 2);
  expect((await again).value).toBe(2);
});

test("a lock has one holder, who alone can write and release, until its lease runs out", async () => {
  const { revision } = await ann.set("file", "old");
  const { lease_id } = await ann.lock("file");
  const tries = [
    bo.lock("file"),
    ann.lock("file"),
    bo.set("file", 1),
    bo.delete("file"),
    bo.unlock("file", { leaseId: lease_id }),
  ];
  expect(await Promise.all(tries.map(codeOf))).toEqual([...Array(4).fill("conflict"), "permission_denied"]);
  expect(await ann.set("file", "new", { ifRevision: revision })).toMatchObject({ lock: { holder: "ann" } });
  const waiting = bo.lock("file", { waitMs: 30_000 });
  await ann.lock("file", { leaseId: lease_id, leaseMs: 50 });
  expect((await waiting).holder).toBe("bo");
  expect(await codeOf(ann.unlock("file"))).toBe("permission_denied");
  await bo.unlock("file");
  expect([await codeOf(bo.unlock("file")), (await ann.get("file")).value]).toEqual(["not_found", "new"]);
});

test("the command line does the same, and exits 4 for a key with no value", async () => {
  const env = { FLEETCALL_URL: fleet.cluster.url, FLEETCALL_TOKEN: fleet.cluster.token };
  const cli = async (args: string) => {
    const { code, stdout } = await runCli(["state", ...args.split(" ")], { env });
    return { code, ...JSON.parse(stdout) };
  };
  expect(await cli("get cli/a")).toMatchObject({ code: 4, found: false });
  const waiting = cli("wait cli/a");
  await cli("set cli/a ready");
  expect(await waiting).toMatchObject({ code: 0, value: "ready" });
  expect(await cli("set cli/a [1] --if-revision 0")).toMatchObject({ code: 1, error: { code: "conflict" } });
  await cli("lock cli/b --lease 1m");
  expect((await cli("list cli/")).entries).toMatchObject([{ value: "ready" }, { lock: { holder: "admin" } }]);
});

test("bad keys, large values and too many keys are refused", async () => {
  const bad = [ann.get("a\nb"), ann.get("k".repeat(513)), ann.set("k", Number.NaN), ann.set("k", "v".repeat(600_000))];
  expect(await Promise.all(bad.map(codeOf))).toEqual([...Array(3).fill("invalid_argument"), "limit_exceeded"]);
  const codes = [];
  for (let serial = 0; serial < 31; serial++) codes.push(await codeOf(outsider.set(`key-${serial}`, 1)));
  expect(codes.slice(-2)).toEqual(["ok", "limit_exceeded"]);
  await outsider.delete("key-0");
  expect(await codeOf(outsider.set("one-more", 1))).toBe("ok");
});
