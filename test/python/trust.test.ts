// How the Python package joins, and whom it trusts with a token.
import { X509Certificate } from "node:crypto";
import { once } from "node:events";
import { statSync } from "node:fs";
import type { AddressInfo } from "node:net";
import { join } from "node:path";
import { createServer } from "node:tls";
import { afterAll, beforeAll, expect, test } from "@jest/globals";
import { connect, type Fleet } from "fleetcall";
import { inviteCode, readInviteCode } from "../../core/access/secrets.ts";
import { makeAuthority } from "../support/certificates.ts";
import { runCli } from "../support/cli.ts";
import { type Cluster, startCluster } from "../support/cluster.ts";
import { runProgram, usePrograms } from "../support/programs.ts";
import { PACKAGE_PATH, packageEnvironment } from "../support/python.ts";
import { scratchFolders } from "../support/scratch.ts";

const python = `${await packageEnvironment()}/python`;
const newFolder = scratchFolders();
const start = usePrograms();
const RUN_LAMP = ["-m", "fleetcall", "run", "python/examples/lamp.py"];

let cluster: Cluster, admin: Fleet, authority, pin: string;
beforeAll(async () => {
  authority = await makeAuthority(newFolder(), "ours");
  const { cert, certFile, keyFile } = await authority.issue("server");
  const fingerprint = new X509Certificate(cert).fingerprint256.replaceAll(":", "");
  const files = { FLEETCALL_TLS_CERT: certFile, FLEETCALL_TLS_KEY: keyFile, FLEETCALL_TLS_CA: authority.caFile };
  cluster = await startCluster({ env: { ...files, FLEETCALL_PUBLIC_FINGERPRINT: fingerprint } });
  admin = connect({ url: cluster.url, token: cluster.token, tls: { ca: authority.ca } });
  pin = Buffer.from(fingerprint, "hex").toString("base64url");
});
afterAll(async () => {
  await admin?.close();
  await cluster?.stop();
});

const inHome = (home: string, more = {}) => ({
  env: { ...PACKAGE_PATH, FLEETCALL_HOME: home, FLEETCALL_URL: undefined, FLEETCALL_TOKEN: undefined, ...more },
});

async function pinnedInvite(role: "device" | "operator", url = cluster.url): Promise<string> {
  const { token } = readInviteCode((await admin.access.invite({ role, publicUrl: cluster.url })).code);
  return inviteCode(url, token);
}

test("a device joins with an invite by itself, and starts again with the token that it kept", async () => {
  const [home, code] = [newFolder(), await pinnedInvite("device")];
  for (const on of [true, false]) {
    const lamp = start(python, [...RUN_LAMP, "--id", "porch", "--invite", code], inHome(home));
    await lamp.printed(/porch is online/);
    expect(await admin.invoke("device(porch).function(set_light)", { on })).toMatchObject({ result: { on } });
    expect(await lamp.stop("SIGTERM")).toBe(0);
  }
  expect(statSync(join(home, "client.json")).mode & 0o777).toBe(0o600);
});

test("the CLI can use a home that Python joined, and joining again does not replace its token", async () => {
  const home = newFolder();
  const joinAs = async (name: string) =>
    runProgram(python, ["-m", "fleetcall", "join", await pinnedInvite("operator"), "--name", name], inHome(home));
  expect(await joinAs("ann")).toContain("as ann (operator)");
  await expect(joinAs("bo")).rejects.toThrow(/has a token already/);
  const invoke = "import fleetcall; fleetcall.connect().invoke('function(x)')";
  await expect(runProgram(python, ["-c", invoke], inHome(home))).rejects.toThrow(/NoMatchError/);
  expect(JSON.parse((await runCli(["whoami"], inHome(home))).stdout)).toMatchObject({ name: "ann" });
});

test("a server with another certificate gets no byte of an invite or a token", async () => {
  let received = "";
  const impostor = createServer(await authority.issue("impostor"), (socket) =>
    socket.on("data", (data) => (received += data)).on("error", () => {}),
  );
  await once(impostor.listen(0, "127.0.0.1"), "listening");
  const url = `https://127.0.0.1:${(impostor.address() as AddressInfo).port}`;
  try {
    const joining = runProgram(
      python,
      ["-m", "fleetcall", "join", await pinnedInvite("device", url)],
      inHome(newFolder()),
    );
    await expect(joining).rejects.toThrow(/does not have the expected fingerprint/);
    const lamp = start(
      python,
      RUN_LAMP,
      inHome(newFolder(), { FLEETCALL_URL: url, FLEETCALL_TOKEN: `fc_secret.${pin}` }),
    );
    await lamp.printed(/does not have the expected fingerprint/);
    await lamp.stop();
    const pinned = inHome(newFolder(), { FLEETCALL_URL: url, FLEETCALL_TOKEN: `fc_secret.${pin}` });
    const calling = runProgram(python, ["-c", "import fleetcall; fleetcall.connect().invoke('function(x)')"], pinned);
    await expect(calling).rejects.toThrow(/does not have the expected fingerprint/);
    expect(received).toBe("");
  } finally {
    impostor.close();
  }
});

test("without a fingerprint, the server needs an authority that is trusted", async () => {
  const discover = (more: object) =>
    runProgram(
      python,
      ["-c", "import fleetcall; print(fleetcall.connect().discover('device(nobody)')['matched'])"],
      inHome(newFolder(), { FLEETCALL_URL: cluster.url, FLEETCALL_TOKEN: cluster.token, ...more }),
    );
  await expect(discover({})).rejects.toThrow(/certificate verify failed/);
  expect(await discover({ FLEETCALL_CA: authority.caFile })).toBe("0\n");
});
