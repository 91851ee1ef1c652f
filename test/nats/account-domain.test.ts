// The documented account, changed as its page says for a JetStream domain.
import { join } from "node:path";
import { expect, test } from "@jest/globals";
import { pickPorts } from "../../cli/local/ports.ts";
import { DOCUMENTED, LOGIN, useAccounts } from "./account-rig.ts";

const { startAccount, newFolder } = useAccounts();
const env = { ...LOGIN, FLEETCALL_NATS_DOMAIN: "hub" };

test("behind a leaf node the lines take the domain's prefix, and on the hub they do not", async () => {
  const port = await pickPorts(1);
  const withLeafUser = DOCUMENTED.replace("users: [", "users: [{ user: leaf, password: leaf }, ");
  const hub = await startAccount(`jetstream { domain: hub }\nleaf { listen: "127.0.0.1:${port}" }\n${withLeafUser}`, {
    env,
  });
  const link = `leaf { remotes: [{ url: "nats://leaf:leaf@127.0.0.1:${port}", account: FLEETCALL }] }`;
  const prefixed = DOCUMENTED.replaceAll('"$JS.API.', () => '"$JS.hub.API.').replaceAll(
    '"$KV.',
    () => '"$JS.hub.API.$KV.',
  );
  const leaf = await startAccount(`jetstream { domain: edge }\n${link}\n${prefixed}`, {
    env,
  });
  const { fleet } = await leaf.serve();
  await fleet.state.set("plan", 7);
  expect(await leaf.cli(["backup", join(newFolder(), "backup")])).toMatchObject({ code: 0 });
  const onHub = await hub.launch("registry");
  await onHub.ready();
  expect(await hub.client(onHub.url).state.get("plan")).toMatchObject({ value: 7 });
  expect(hub.node.log + leaf.node.log).not.toMatch(/violation/i);

  const unprefixed = await startAccount(DOCUMENTED, { env });
  const cause = await (await unprefixed.launch("dispatcher")).names("publish to $JS.hub.API.INFO");
  expect(cause).toContain('first check FLEETCALL_NATS_DOMAIN, which is "hub"');
});
