// Backups between servers that differ in their version and their limits.
import { join } from "node:path";
import { expect, test } from "@jest/globals";
import { connect as connectToNats } from "@nats-io/transport-node";
import { rpc } from "fleetcall/edge";
import { accountWith, noise, useAccounts } from "./account-rig.ts";

const { startAccount, newFolder } = useAccounts();
const NEWER = { server: process.env.NEWER_NATS_SERVER };
if (!NEWER.server) throw new Error("Set NEWER_NATS_SERVER to a nats-server 2.15.");

const OPEN = accountWith("on");
const SMALL_PAYLOAD = `max_payload: 64KB\n${OPEN}`;
/** It has parts that S2 stores as they are, as copies and as long repeats. */
const IMAGE = noise(300_000) + "ab".repeat(200_000) + noise(500).repeat(200);

/** Backs up a store that holds one large result. */
async function makeBackup(config: string, options = {}) {
  const account = await startAccount(config, options);
  const { services, fleet, stop } = await account.serve();
  const camera = await account.attach(
    { id: "cam", functions: { snap: rpc({ handler: () => IMAGE }) } },
    services[0].url,
  );
  const { correlation_id } = await fleet.broadcast("function(snap)");
  await fleet.awaitReplies(correlation_id);
  await camera.stop();
  const file = join(newFolder(), "backup");
  expect(await account.cli(["backup", file])).toMatchObject({ code: 0 });
  await stop();

  return {
    async restoresInto(target) {
      expect(await target.cli(["restore", file])).toMatchObject({ code: 0 });
      const dispatcher = await target.launch("dispatcher");
      await dispatcher.ready();
      const { replies } = await target.client(dispatcher.url).awaitReplies(correlation_id);
      expect(replies[0].result === IMAGE).toBe(true);
    },
    /** Gives the error. */
    async isRefusedBy(target) {
      const nats = await connectToNats({ servers: target.node.url, user: "fleetcall", pass: "change-me" });
      try {
        const streams = async () => (await nats.request("$JS.API.STREAM.NAMES")).json<{ streams }>().streams;
        const before = await streams();
        const { code, stderr } = await target.cli(["restore", file]);
        expect([code, await streams()]).toEqual([1, before]);
        return stderr;
      } finally {
        await nats.close();
      }
    },
  };
}

/** With the empty streams of a service that has run there. */
async function usedAccount(config: string, options = {}) {
  const account = await startAccount(config, options);
  const registry = await account.launch("registry");
  await registry.ready();
  await registry.program.stop();
  return account;
}

test("a backup of 2.14 goes into a small max_payload, into 2.15, and into an account with small caps", async () => {
  const backup = await makeBackup(OPEN);
  const capped = accountWith(
    "{ max_file: 20MB, max_bytes_required: true, disk_max_stream_bytes: 4MB, max_streams: 19 }",
  );
  const required = accountWith("{ max_file: 20MB, max_bytes_required: true }");
  const targets = [[SMALL_PAYLOAD], [SMALL_PAYLOAD, NEWER], [capped], [required]] as const;
  const accounts = [];
  for (const [config, options] of targets) accounts.push(await startAccount(config, options));
  await Promise.all(accounts.map((account) => backup.restoresInto(account)));

  const refusals = {
    disk_max_stream_bytes: accountWith("{ disk_max_stream_bytes: 300KB }"),
    "Raise the account's max_file": accountWith("{ max_file: 300KB }"),
    "max_streams to 19": accountWith("{ max_streams: 10 }"),
    // A server does not tell its own limit, so this fails half way.
    insufficient: `jetstream { max_file_store: 300KB }\n${OPEN}`,
  };
  const tight = [];
  for (const config of Object.values(refusals)) tight.push(await startAccount(config));
  expect(await Promise.all(tight.map((account) => backup.isRefusedBy(account)))).toEqual(
    Object.keys(refusals).map((words) => expect.stringContaining(words)),
  );
}, 120_000);

test("a backup of 2.15 is refused with the cause by 2.14 and by a smaller max_payload, until that is raised", async () => {
  const backup = await makeBackup(OPEN, NEWER);
  const [older, small] = [await usedAccount(OPEN), await usedAccount(SMALL_PAYLOAD, NEWER)];
  const [ofOlder, ofSmall] = await Promise.all([backup.isRefusedBy(older), backup.isRefusedBy(small)]);
  expect(ofOlder).toContain("made on nats-server 2.15");
  const needed = Number(/Raise max_payload to (\d+)/.exec(ofSmall)[1]);
  expect(needed - IMAGE.length).toBeLessThan(1000);
  await small.reload(`max_payload: ${needed}\n${OPEN}`);
  await backup.restoresInto(small);
}, 120_000);

test("2.15 with a small max_payload restores its own backup, where max_bytes is required", async () => {
  const backup = await makeBackup(SMALL_PAYLOAD, NEWER);
  const limits = accountWith("{ max_file: 20MB, max_bytes_required: true }");
  await backup.restoresInto(await startAccount(`max_payload: 64KB\n${limits}`, NEWER));
});
