import { expect, test } from "@jest/globals";
import { rpc } from "fleetcall/edge";
import { doEverydayWork } from "./everyday-work.ts";
import { doLargeWork, namesMaxPayload, textOf } from "./large-work.ts";
import { useOwnNats } from "./own-nats.ts";

const { server, plane } = useOwnNats();

test("with a max_payload of 64 KB, all is stored or refused at once, and is there after a restart", async () => {
  const nats = await server("max_payload: 65536");
  const running = await plane({ FLEETCALL_NATS_URL: nats.url });
  const [fleet] = running.clients;
  await doEverydayWork(running);
  await doLargeWork(running);

  // Each record fits, but their list between the services does not. Nor does one operation on all their functions.
  const names = Array.from({ length: 500 }, (_, at) => `function_with_a_rather_long_name_${at}`);
  const functions = Object.fromEntries(names.map((name) => [name, rpc({ handler: () => name })]));
  const ids = Array.from({ length: 4 }, (_, at) => `wide-${"x".repeat(60)}-${at}`);
  for (const id of ids) await running.device({ id, functions });
  const { correlation_id } = await fleet.invokeMany("device(wide-*).function(*)");
  const replies = () => fleet.awaitReplies(correlation_id, { timeoutMs: Infinity });
  expect((await replies()).counts).toEqual({ succeeded: 2000 });

  const talkative = await running.device({ id: "talkative", status: { notes: textOf(70_000) }, functions: {} });
  expect(JSON.stringify(await fleet.getDeviceStatus("talkative"))).toContain("max_payload");
  const schema = { type: "object", description: textOf(70_000) };
  const growing = talkative.update({ functions: { big: rpc({ params: schema, handler: () => 1 }) } });
  await expect(growing).rejects.toMatchObject(namesMaxPayload);
  await talkative.update({ labels: { still: "here" } });

  // A stop is never refused. One that cannot be stored says so, and can still be released.
  const many = Array.from({ length: 250 }, (_, at) => `${"absent-".repeat(40).slice(0, 254)}${at}`.slice(-255));
  const selector = `device([pump,${many.join()}`.padEnd(65_400, "y") + "])";
  await expect(fleet.estop(selector)).rejects.toMatchObject({ ...namesMaxPayload, details: { sent: true } });
  expect(await fleet.invoke("device(pump).function(echo)")).toMatchObject({ error: { code: "stopped" } });
  for (const { guard_id } of (await fleet.guards.list()).guards) await fleet.guards.release(guard_id);

  const [dispatcher, registry] = [running.cluster.dispatchers[0], running.cluster.registries[0]];
  await Promise.all([dispatcher, registry].map(async (service) => (await service.kill(), service.start())));
  expect((await replies()).replies).toHaveLength(2000);
  expect(await fleet.invoke("device(pump).function(echo)")).toMatchObject({ success: true });
  expect(await fleet.invoke(`device(${ids[3]}).function(${names[499]})`)).toMatchObject({ result: names[499] });
  for (const { log } of running.services) expect(log).not.toMatch(/"level":[456]0/);
}, 120_000);
