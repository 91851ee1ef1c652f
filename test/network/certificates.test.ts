import { appendFileSync, copyFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { afterAll, afterEach, beforeAll, expect, test } from "@jest/globals";
import { connect, type TlsOptions } from "fleetcall";
import { type ConnectionStatus, startDevice } from "fleetcall/edge";
import { makeAuthority } from "../support/certificates.ts";
import { type Cluster, startCluster } from "../support/cluster.ts";
import { addGateway } from "../support/mcp.ts";
import { scratchFolders } from "../support/scratch.ts";
import { until } from "../support/until.ts";

const folder = scratchFolders()();
const PAST = { notBefore: new Date("2020-01-01T00:00:00Z"), notAfter: new Date("2021-02-03T04:05:06Z") };
const FUTURE = { notBefore: new Date("2140-01-01T00:00:00Z"), notAfter: new Date("2141-01-01T00:00:00Z") };
const EXPIRED = "has expired: it is valid from 2020-01-01T00:00:00Z to 2021-02-03T04:05:06Z";
const NOT_YET = "is not valid yet: it is valid from 2140-01-01T00:00:00Z to 2141-01-01T00:00:00Z";

const filesOf = (name: string) => ({
  caFile: join(folder, `${name}.ca`),
  certFile: join(folder, `${name}.cert`),
  keyFile: join(folder, `${name}.key`),
});
const server = filesOf("server");

let cluster: Cluster, authority: Awaited<ReturnType<typeof makeAuthority>>, good: TlsOptions;

/** Puts a certificate in place of the one in these files. */
function install(files: ReturnType<typeof filesOf>, issued: { certFile: string; keyFile: string }) {
  copyFileSync(issued.certFile, files.certFile);
  copyFileSync(issued.keyFile, files.keyFile);
  return files;
}

/** What a new client meets: nothing, or the message of its error. */
async function problemOf(tls: TlsOptions, url = cluster.url, transport = undefined): Promise<string | undefined> {
  const client = connect({ url, token: cluster.token, tls, transport });
  return client
    .discoverLabels()
    .then(
      () => undefined,
      (error) => error.message,
    )
    .finally(() => client.close());
}

const works = (tls: TlsOptions, url?: string) =>
  until("a client gets in", async () => (await problemOf(tls, url)) === undefined);

beforeAll(async () => {
  authority = await makeAuthority(folder, "first");
  writeFileSync(server.caFile, authority.ca);
  install(server, await authority.issue("server"));
  const { cert, key } = await authority.issue("operator");
  good = { ca: authority.ca, cert, key };
  const env = {
    FLEETCALL_TLS_CERT: server.certFile,
    FLEETCALL_TLS_KEY: server.keyFile,
    FLEETCALL_TLS_CA: server.caFile,
    FLEETCALL_TLS_CLIENT_CA: server.caFile,
  };
  cluster = await startCluster({ env });
});
afterEach(async () => {
  install(server, await authority.issue("server"));
  await works(good);
});
afterAll(() => cluster?.stop());

test.each([
  ["http2", PAST, EXPIRED],
  ["websocket", FUTURE, NOT_YET],
] as const)(
  "a device on %s names its own certificate's dates, and attaches once that is renewed in place",
  async (transport, dates, problem) => {
    const files = install(filesOf(transport), await authority.issue("device", dates));
    writeFileSync(files.caFile, authority.ca);
    const statuses: ConnectionStatus[] = [];
    const starting = startDevice(
      { id: transport },
      { ...cluster, transport, tls: files, onConnection: (status) => statuses.push(status) },
    );
    await until("it is refused", () => statuses.length > 0);
    expect(statuses[0]).toMatchObject({
      error: { message: expect.stringContaining(`the client certificate ${problem}`) },
    });
    expect(await problemOf(files, cluster.url, transport)).toContain(`the client certificate ${problem}`);
    await until("the dispatcher says why", () => /expired|not valid yet/.test(cluster.dispatchers[0].log));
    install(files, await authority.issue("device"));
    await (await starting).stop();
  },
);

test("a server's certificate is named with its dates, and a client that outlives it gets in after the renewal", async () => {
  const client = connect({ ...{ url: cluster.url, token: cluster.token }, tls: good });
  for (const [dates, problem] of [
    [PAST, EXPIRED],
    [FUTURE, NOT_YET],
  ] as const) {
    install(server, await authority.issue("server", dates));
    await until("it is served", async () => (await problemOf(good))?.includes(`the certificate "server" ${problem}`));
  }
  expect(cluster.dispatchers[0].log).toContain(`--tls-cert ${EXPIRED}`);
  await expect(client.access.whoami()).rejects.toMatchObject({ details: { sent: false } });
  install(server, await authority.issue("server"));
  await until("it gets in", () => client.access.whoami().catch(() => {}));
  await client.close();
});

test("an authority that has expired is named", async () => {
  const old = await makeAuthority(folder, "old", PAST);
  install(server, await old.issue("server"));
  await until("it is served", async () =>
    (await problemOf({ ...good, ca: old.ca }))?.includes(`the authority "old" ${EXPIRED}`),
  );
});

test("a half-replaced pair changes nothing, and every service takes up a new authority with no restart", async () => {
  const gateway = await addGateway(cluster);
  const second = await makeAuthority(folder, "second");
  const [next, { cert, key }] = [await second.issue("server"), await second.issue("operator")];
  copyFileSync(next.certFile, server.certFile);
  const registry = cluster.registries[0];
  const halfFrom = performance.now();
  await until(
    "the files have been read",
    async () => (expect(await problemOf(good)).toBeUndefined(), performance.now() - halfFrom > 600),
  );

  appendFileSync(server.caFile, `\n${second.ca}`);
  install(server, next);
  // New connections between the services, too.
  await registry.kill();
  await registry.start();
  for (const { url } of [cluster, gateway]) await works({ ca: second.ca, cert, key }, url);
});
