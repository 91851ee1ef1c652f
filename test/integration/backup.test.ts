import { existsSync, readFileSync, statSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { afterAll, expect, test } from "@jest/globals";
import { connect } from "fleetcall";
import { event, rpc, startDevice } from "fleetcall/edge";
import { readHome } from "../../client/endpoint/home.ts";
import { runCli } from "../support/cli.ts";
import { useFleet } from "../support/fleet.ts";
import { scratchFolders } from "../support/scratch.ts";

let home: string;
const cli = (...args: string[]) => runCli(args, { env: { FLEETCALL_HOME: home } });
afterAll(() => cli("down"));
const newFolder = scratchFolders();
const fleet = useFleet();

test("a cluster's backup comes back whole in a local system, and what was waiting in it is not sent again", async () => {
  home = newFolder();
  const file = join(newFolder(), "fleet.backup");
  const nats = ["--nats-url", fleet.cluster.nats.urls[0]];
  const [before] = fleet.clients;
  const image = "x".repeat(1_500_000);
  let runs = 0;
  const definition = {
    id: "cam.1",
    functions: { snap: rpc({ handler: () => (runs++, image) }) },
    events: { motion: event() },
  };
  const camera = await fleet.device(definition);
  const motions = before.subscribe("event(motion)");
  await motions.ready;
  const { cursor } = motions;
  camera.emit("motion", { zone: 1 });
  const done = await before.invokeMany("function(snap)");
  await camera.stop();
  await motions[Symbol.asyncIterator]().next();
  const waiting = await before.broadcast("function(snap)", {}, { queueForMs: 600_000 });
  const { guard_id } = await before.estop("device(robot-*)");

  expect(await cli("backup", file, ...nats)).toMatchObject({ code: 0 });
  expect(statSync(file).mode & 0o777).toBe(0o600);
  const [again, busy] = await Promise.all([cli("backup", file, ...nats), cli("restore", file, ...nats)]);
  expect([again.stderr, busy.stderr]).toEqual([
    expect.stringContaining("--force"),
    expect.stringContaining("Stop them"),
  ]);

  expect(await cli("restore", file)).toMatchObject({ code: 0 });
  await cli("up", "--detach", "--port", "0");
  const after = connect(readHome(home));
  expect(await after.getDeviceStatus("cam.1")).toMatchObject({ online: false });
  expect((await after.guards.list()).guards).toMatchObject([{ guard_id, selector: "device(robot-*)" }]);
  const returned = await startDevice(definition, readHome(home));
  try {
    const { replies } = await after.awaitReplies(done.correlation_id);
    expect(replies[0].success && replies[0].result === image).toBe(true);
    expect([(await after.awaitReplies(waiting.correlation_id)).counts, runs]).toEqual([{ unknown: 1 }, 1]);
    const events = after.subscribe("event(motion)", { since: cursor });
    expect((await events[Symbol.asyncIterator]().next()).value).toMatchObject({ payload: { zone: 1 } });
  } finally {
    await Promise.all([returned.stop(), after.close()]);
  }

  expect((await cli("restore", file)).stderr).toContain("fleetcall down");
  expect(await cli("backup", file, "--force")).toMatchObject({ code: 0 });
  await cli("down");
  const { replaced_data } = JSON.parse((await cli("restore", file)).stdout);
  expect(existsSync(join(replaced_data, "jetstream"))).toBe(true);

  const whole = readFileSync(file);
  const damages = {
    "cut short": whole.subarray(0, -100),
    damaged: Buffer.from(whole).fill(7, 2000, 2010),
    "not a backup": Buffer.from("hello"),
    "Upgrade fleetcall": Buffer.from(whole.toString("latin1").replace(/"format":\d/, '"format":9'), "latin1"),
  };
  const restoreDamaged = async ([words, bytes], at: number) => {
    writeFileSync(`${file}.${at}`, bytes);
    expect(await cli("restore", `${file}.${at}`, ...nats)).toMatchObject({
      code: 1,
      stderr: expect.stringContaining(words),
    });
  };
  await Promise.all(Object.entries(damages).map(restoreDamaged));
}, 120_000);
