// Passwords and certificates, against a real mosquitto.
import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "@jest/globals";
import { makeAuthority } from "../support/certificates.ts";
import { freePort } from "../support/ports.ts";
import { runProgram } from "../support/programs.ts";
import { scratchFolders } from "../support/scratch.ts";
import { useBridges } from "./rig.ts";

const rig = useBridges();
const scratch = scratchFolders();
const PASSWORD = "größe 1:@/";

async function refusal(args: string[], env = {}): Promise<string> {
  const { code, stdout, stderr } = await rig.cli(["bridge", "mqtt", ...args], { env });
  expect(code).not.toBe(0);
  expect(stdout + stderr).not.toMatch(/größe|hunter2/);
  return stdout + stderr;
}

test("the password comes from the environment or a file, and never from the command line", async () => {
  const [users, file] = [join(scratch(), "users"), join(scratch(), "password")];
  await runProgram("mosquitto_passwd", ["-c", "-b", users, "bridge", PASSWORD]);
  writeFileSync(file, `\uFEFF${PASSWORD}\r\n  \r\n`);
  const { url } = await rig.broker([`password_file ${users}`]);
  const env = { MQTT_USERNAME: "bridge", MQTT_PASSWORD: PASSWORD };
  expect((await rig.bridge(["mqtt", "--broker", url], { env })).found.ready).toBe(true);
  const fromFile = await rig.bridge(["mqtt", "--broker", url, "--username", "bridge", "--password-file", file]);
  expect(fromFile.found.ready).toBe(true);
  expect(await refusal(["--broker", url], { ...env, MQTT_PASSWORD: "hunter2" })).toMatch(/Check --username/);
  writeFileSync(file, "");
  expect(await refusal(["--broker", url, "--password-file", file], env)).toMatch(/first line of .* is empty/);
  expect(await refusal(["--broker", url.replace("//", "//bridge:hunter2@")])).toMatch(/Put it in MQTT_PASSWORD/);
});

test("TLS checks the broker's certificate, and shows the bridge's own", async () => {
  const authority = await makeAuthority(scratch(), "authority");
  const [server, client] = [await authority.issue("broker"), await authority.issue("bridge")];
  const files = [`cafile ${authority.caFile}`, `certfile ${server.certFile}`, `keyfile ${server.keyFile}`];
  const { port } = await rig.broker(["allow_anonymous true", "require_certificate true", ...files]);
  const broker = ["--broker", `mqtts://127.0.0.1:${port}`];
  const [ca, own] = [
    ["--broker-ca", authority.caFile],
    ["--broker-cert", client.certFile, "--broker-key", client.keyFile],
  ];
  expect((await rig.bridge(["mqtt", ...broker, ...ca, ...own])).found.ready).toBe(true);
  expect(await refusal([...broker, ...own])).toMatch(/certificate.*--broker-ca/);
  expect(await refusal([...broker, ...ca])).toMatch(/Cannot use the broker/);
});

test("a broker that is not there at the start is an error", async () => {
  expect(await refusal(["--broker", `mqtt://127.0.0.1:${await freePort()}`])).toMatch(/Cannot use the broker.*REFUSED/);
});
