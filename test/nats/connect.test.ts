import { copyFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { beforeAll, expect, test } from "@jest/globals";
import { nkeys } from "@nats-io/transport-node";
import { pickPorts } from "../../cli/local/ports.ts";
import { connectToNats } from "../../services/bus/connection.ts";
import { readSettings } from "../../services/settings.ts";
import { makeAuthority } from "../support/certificates.ts";
import { makeOperator } from "../support/nats-jwt.ts";
import { until } from "../support/until.ts";
import { doEverydayWork } from "./everyday-work.ts";
import { useOwnNats } from "./own-nats.ts";

const { folder, server, plane, registry, later } = useOwnNats();
let authority, stranger;
beforeAll(async () => {
  [authority, stranger] = [await makeAuthority(folder(), "ours"), await makeAuthority(folder(), "theirs")];
});

function fileWith(text: string) {
  const file = join(folder(), "secret");
  writeFileSync(file, text);
  return file;
}

async function tlsFor(host: string, more = "") {
  const { certFile, keyFile } = await authority.issue(host.replaceAll(":", "-"), {}, [host]);
  return `tls { cert_file: "${certFile}", key_file: "${keyFile}", ca_file: "${authority.caFile}", timeout: 10, ${more} }`;
}

function newNkey() {
  const user = nkeys.createUser();
  const config = `authorization { timeout: 30, users: [{ nkey: ${user.getPublicKey()} }] }`;
  return { config, file: fileWith(`${Buffer.from(user.getSeed())}\r\n`) };
}

const tryToConnect = (flags: Record<string, string>) =>
  connectToNats(readSettings(flags, {}), "test").then(
    (nats) => nats.close().then(() => "connected"),
    (error) => error.message,
  );

test("the services work over TLS to an IPv4 address, with an nkey", async () => {
  const nkey = newNkey();
  const { address } = await server(`${await tlsFor("127.0.0.1")}\n${nkey.config}`);
  const env = { FLEETCALL_NATS_CA: authority.caFile, FLEETCALL_NATS_NKEY: nkey.file };
  await doEverydayWork(await plane({ ...env, FLEETCALL_NATS_URL: `tls://${address}` }));
});

test("the services work with handshake_first at an IPv6 address, with a creds file", async () => {
  const { config, creds } = makeOperator();
  const { address } = await server(`${await tlsFor("::1", "handshake_first: true")}\n${config}`, { host: "[::1]" });
  const env = { FLEETCALL_NATS_CA: authority.caFile, FLEETCALL_NATS_CREDS: fileWith(creds) };
  await doEverydayWork(await plane({ ...env, FLEETCALL_NATS_URL: `tls://${address}`, FLEETCALL_NATS_TLS_FIRST: "1" }));
});

test.each([
  ["127.0.0.1", "localhost", false],
  ["127.0.0.1", "127.0.0.2", true],
  ["[::1]", "::1", false],
  ["[::1]", "localhost", false],
  ["[::1]", "::2", true],
])("%s takes only its own certificate, given one for %s (TLS first: %s)", async (host, certified, first) => {
  const { address } = await server(await tlsFor(certified, `handshake_first: ${first}`), { host, jetstream: false });
  const flags = { natsUrl: `tls://${address}`, natsCa: authority.caFile, natsTlsFirst: String(first) };
  expect(await tryToConnect(flags)).toMatch(host === `[${certified}]` ? /^connected/ : /has the wrong certificate/);
});

test.each([
  ["127.0.0.1", "127.0.0.2", "reconnect"],
  ["localhost", "localhost", "reconnect"],
  ["localhost", "127.0.0.2", "reconnect"],
  ["127.0.0.1", "127.0.0.1", "wrong certificate"],
  ["127.0.0.1", "localhost", "wrong certificate"],
])("from %s, a server learnt at 127.0.0.2 with a certificate for %s: %s", async (seedHost, certified, expected) => {
  const route = await pickPorts(2);
  const member = async (host: string, name: string, port: number) =>
    server(
      `${await tlsFor(name)}\ncluster { name: c, listen: "127.0.0.1:${port}", routes: ["nats://127.0.0.1:${route}"] }`,
      { host, jetstream: false },
    );
  const seed = await member("127.0.0.1", seedHost, route);
  const other = await member("127.0.0.2", certified, route + 1);
  const natsUrl = seed.url.replace("nats://127.0.0.1", `tls://${seedHost}`);
  const nats = await connectToNats(readSettings({ natsUrl, natsCa: authority.caFile }, {}), "test");
  later(() => nats.close());
  await until("the other server is known", () => nats.info.connect_urls?.includes(other.address));
  const heard: string[] = [];
  nats.refusals.listen((refusal) => heard.push(refusal));
  void (async () => {
    for await (const { type } of nats.status()) if (type === "reconnect") heard.push(type);
  })();
  await seed.stop();
  expect(await until("the other server is tried", () => heard[0])).toContain(expected);
});

test("each wrong setting is named, and only a server that is away cannot be reached", async () => {
  const nkey = newNkey();
  const bare = { jetstream: false } as const;
  const [password, seeded, operated, secured, mutual, first] = [
    await server("authorization { user: fleet, password: right }", bare),
    await server(nkey.config, bare),
    await server(makeOperator().config, bare),
    await server(await tlsFor("127.0.0.1"), bare),
    await server(await tlsFor("127.0.0.1", "verify: true"), bare),
    await server(await tlsFor("127.0.0.1", "handshake_first: true"), bare),
  ].map(({ url }) => url);
  const natsCa = authority.caFile;
  const [own, foreign] = [await authority.issue("client"), await stranger.issue("client")];
  const away = `nats://127.0.0.1:${await pickPorts(1)}`;
  const cases: [Record<string, string>, RegExp][] = [
    [{ natsUrl: away }, /cannot be reached/],
    [{ natsUrl: password }, /asks for credentials/],
    [{ natsUrl: `${away},${password}`, natsUser: "fleet", natsPassword: "hunter2" }, /refused the user and password/],
    [{ natsUrl: password.replace("//", "//fleet:hunter2@") }, /refused the user and password in FLEETCALL_NATS_URL/],
    [{ natsUrl: seeded, natsNkey: newNkey().file }, /refused the seed in FLEETCALL_NATS_NKEY/],
    [{ natsUrl: seeded, natsNkey: fileWith("hunter2") }, /^FLEETCALL_NATS_NKEY must be/],
    [{ natsUrl: seeded, natsNkey: nkey.file, natsCreds: nkey.file }, /not both/],
    [
      { natsUrl: operated, natsCreds: fileWith(makeOperator().creds) },
      /refused the credentials in FLEETCALL_NATS_CREDS/,
    ],
    [{ natsUrl: operated, natsCreds: fileWith("hunter2") }, /^FLEETCALL_NATS_CREDS must be/],
    [{ natsUrl: secured, natsCa: stranger.caFile }, /not trusted.*FLEETCALL_NATS_CA/],
    [{ natsUrl: secured }, /not trusted.*FLEETCALL_NATS_CA/],
    [{ natsUrl: password, natsCa }, /offers no TLS/],
    [{ natsUrl: mutual, natsCa, natsCert: own.certFile, natsKey: own.keyFile }, /^connected/],
    [{ natsUrl: mutual, natsCa }, /client certificate.*FLEETCALL_NATS_CERT/],
    [
      { natsUrl: mutual, natsCa, natsCert: foreign.certFile, natsKey: foreign.keyFile },
      /client certificate.*FLEETCALL_NATS_CERT/,
    ],
    [{ natsUrl: mutual, natsCa, natsCert: own.certFile, natsKey: foreign.keyFile }, /a certificate and its key/],
    [{ natsUrl: first, natsCa }, /set FLEETCALL_NATS_TLS_FIRST/],
    [{ natsUrl: secured, natsCa, natsTlsFirst: "true" }, /Unset FLEETCALL_NATS_TLS_FIRST/],
  ];
  const answers = [];
  for (const [flags] of cases) answers.push(await tryToConnect(flags));
  expect(answers).toEqual(cases.map(([, pattern]) => expect.stringMatching(pattern)));
  expect(answers.slice(1).join()).not.toMatch(/cannot be reached|hunter2/);
});

test("the log and /readyz name a wrong seed, at the start and later, and a corrected file is taken", async () => {
  const [wrong, right] = [newNkey(), newNkey()];
  const nats = await server(right.config);
  const { says, logs } = await registry(["--nats-url", nats.url, "--nats-nkey", wrong.file]);
  await says(/^503 .*refused the seed in FLEETCALL_NATS_NKEY/);
  await logs(/waiting for NATS/);
  await logs(/refused the seed/);
  nats.reload(wrong.config);
  await says(/^200/);

  // A file that is being replaced must not end the connection for good.
  writeFileSync(wrong.file, "");
  nats.reload(right.config);
  await says(/^503 .*refused the seed in FLEETCALL_NATS_NKEY/);
  await logs(/refused the seed.*NATS refused a connection/);
  copyFileSync(right.file, wrong.file);
  await says(/^200/);
});
