import { existsSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "@jest/globals";
import { connect, type InviteOptions } from "fleetcall";
import { markJoined, readHome, writeHome } from "../../client/endpoint/home.ts";
import { useFleet } from "../support/fleet.ts";
import { tooWide, useAbsentFleet, useOperators } from "../support/operator.ts";
import { until } from "../support/until.ts";

const absent = useAbsentFleet();
const fleet = useFleet();
const newOperator = useOperators();

async function joined(name: string, options: InviteOptions) {
  const operator = newOperator();
  await operator.run(["join", (await fleet.clients[0].access.invite(options)).code, "--name", name]);
  return operator;
}

test("status describes the joined fleet, and says when the token has ended", async () => {
  await fleet.device({ id: "here" });
  await (await fleet.device({ id: "gone" })).stop();
  await until("it is offline", async () => !(await fleet.clients[0].getDeviceStatus("gone")).online);
  const { type, json } = await joined("ann", { role: "viewer" });
  const { code, stdout } = await type("status");
  expect([code, tooWide(stdout)]).toEqual([0, []]);
  expect(stdout).toContain(fleet.cluster.url);
  expect(stdout).toMatch(/state +answers\nname +ann\nrole +viewer\ntenant +default\ndevices +1 online, 1 offline/);
  const { url, token } = fleet.cluster;
  expect(await json("status", "--url", url, "--token", token)).toMatchObject({ context: null, role: "admin" });

  await fleet.clients[0].access.revokeToken("ann");
  expect(await type("status")).toMatchObject({ code: 1, stdout: expect.stringContaining("refuses the token") });
  expect((await type("leave")).stdout).toContain("had ended already");
});

test("run takes the id from --id, then the file, then the join", async () => {
  const { start, write, type } = await joined("cam-joined", { role: "device", ids: ["cam-*"] });
  expect((await type("status")).stdout).toMatch(/devices +not shown to this token/);
  const yaml = "functions: { ping: { run: [echo] } }\n";
  const attached = async (id: string, ...args: string[]) => {
    const running = start("run", ...args);
    await running.printed("stdout", /"devices":1/);
    expect((await fleet.clients[0].getDeviceStatus(id)).online).toBe(true);
    running.child.kill();
    await running.ended;
  };
  await Promise.all([
    attached("cam-joined", write("bare.yaml", yaml)).then(() =>
      attached("cam-joined", write("bare.mjs", "export default { labels: {} };")),
    ),
    attached("cam-1", write("own.yaml", `id: cam-1\n${yaml}`)),
    attached("cam-2", "own.yaml", "--id", "cam-2"),
    attached("cam-3", write("own.mjs", 'export default [{ id: "other" }];'), "--id", "cam-3"),
  ]);
  const two = await type("run", write("two.mjs", 'export default [{ id: "a" }, { id: "b" }];'), "--id", "cam-4");
  expect(two).toMatchObject({ code: 1, stdout: expect.stringContaining("--id names one device") });
});

test("leave ends a token that may end no other, and the home can join again", async () => {
  const { home, type } = await joined("leaver", { role: "device" });
  const copy = connect(readHome(home));
  await expect(copy.access.revokeToken("cam-joined")).rejects.toMatchObject({ code: "permission_denied" });
  expect(await type("leave")).toMatchObject({
    code: 0,
    stdout: expect.stringContaining("leaver is revoked and deleted"),
  });
  await expect(copy.access.whoami().finally(() => copy.close())).rejects.toMatchObject({ code: "unauthenticated" });
  expect(["client.json", "joined.json"].filter((name) => existsSync(join(home, name)))).toEqual([]);
  expect(await type("leave")).toMatchObject({ code: 1, stdout: expect.stringContaining("has joined no fleet") });
  expect((await type("join", (await fleet.clients[0].access.invite({ role: "device" })).code)).code).toBe(0);
});

test("status and leave say so when the fleet is away", async () => {
  const { home, type } = newOperator();
  writeHome(home, { url: absent.url, token: "secret" });
  markJoined(home, { name: "far", tenant: "acme" });
  expect(await type("status")).toMatchObject({
    code: 1,
    stdout: expect.stringMatching(/does not answer\nname +far\ntenant +acme/),
  });
  expect(await type("leave")).toMatchObject({
    code: 0,
    stdout: expect.stringMatching(/could not be revoked[^]*token revoke far/),
  });
  expect(readHome(home)).toEqual({});
});

test("leave does not touch a local system, even beside the mark of an old join", async () => {
  const { home, type, write } = newOperator();
  writeHome(home, { url: fleet.cluster.url, token: fleet.cluster.token });
  markJoined(home, { name: "old", tenant: "default" });
  write("fleetcall/local.json", "{}");
  expect(await type("leave")).toMatchObject({ code: 1, stdout: expect.stringContaining("is the local system") });
  expect(readFileSync(join(home, "client.json"), "utf8")).toContain(fleet.cluster.token);
});
