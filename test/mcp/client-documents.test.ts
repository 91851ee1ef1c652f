// A client's id may be the URL of its description. The resolver is injected, and every connection goes to loopback.
import { once } from "node:events";
import { createServer as createHttpServer } from "node:http";
import { createServer } from "node:https";
import { connect } from "node:tls";
import { afterAll, beforeAll, beforeEach, expect, test } from "@jest/globals";
import { Clients } from "../../gateway/oauth/clients.ts";
import { OAuthSite } from "../../gateway/oauth/site.ts";
import { Upstream } from "../../gateway/upstream.ts";
import { makeAuthority } from "../support/certificates.ts";
import { useFleet } from "../support/fleet.ts";
import { scratchFolders } from "../support/scratch.ts";
import { REDIRECT_URI, startSignIn } from "./sign-in.ts";

const fleet = useFleet();
const newFolder = scratchFolders();
const PUBLIC = "93.184.216.34";
const ID = "https://fleet.test/client.json";

const description = (client_id) =>
  JSON.stringify({ client_id, client_name: "Published\u202e host", redirect_uris: [REDIRECT_URI] });
const PAGES = {
  "/client.json": (response) => response.end(description(ID)),
  "/other.json": (response) => response.end(description(ID)),
  "/moved.json": (response) => response.writeHead(302, { location: "https://127.0.0.1/client.json" }).end(),
  "/large.json": (response) => response.end(" ".repeat(20_000)),
  "/text.json": (response) => response.end("not JSON"),
};

let publisher;
let ca: string;
/** The addresses that the code under test has asked to connect to. */
let dialled: string[];
beforeAll(async () => {
  const authority = await makeAuthority(newFolder(), "publisher");
  ({ ca } = authority);
  publisher = createServer(await authority.issue("fleet.test"), (request, response) => PAGES[request.url](response));
  await once(publisher.listen(0, "127.0.0.1"), "listening");
});
afterAll(() => publisher?.close().closeAllConnections());
beforeEach(() => void (dialled = []));

const internet = (addresses: string[]) => ({
  resolve: async () => addresses,
  connect: (options) => (
    dialled.push(options.host),
    connect({ ...options, host: "127.0.0.1", port: publisher.address().port, ca })
  ),
});

const PRIVATE = [
  "127.0.0.1",
  "10.1.2.3",
  "172.16.0.1",
  "192.168.1.1",
  "169.254.1.1",
  "100.64.0.1",
  "0.0.0.0",
  "224.0.0.1",
];
const PRIVATE_V6 = [
  "::1",
  "::",
  "fd00::1",
  "fe80::1",
  "::ffff:10.0.0.1",
  "::10.0.0.1",
  "64:ff9b::a00:1",
  "2002:a00:1::",
];

test.each([...PRIVATE, ...PRIVATE_V6])(
  "a name that resolves to %s is not fetched, even beside a public address",
  async (address) => {
    for (const addresses of [[address], [PUBLIC, address]])
      await expect(new Clients(internet(addresses)).find(ID)).rejects.toThrow("not on the public internet");
    expect(dialled).toEqual([]);
  },
);

test.each([
  "https://127.0.0.1/client.json",
  "https://[::1]/client.json",
  "https://0x7f.1/client.json",
  "http://fleet.test/client.json",
  "https://fleet.test/",
  "https://user@fleet.test/client.json",
  "https://fleet.test/a/../client.json",
])("the id %s is not fetched", async (id) => {
  await expect(new Clients(internet([PUBLIC])).find(id)).rejects.toMatchObject({ name: "invalid_client" });
  expect(dialled).toEqual([]);
});

test.each([
  ["https://fleet.test/other.json", "another client_id"],
  ["https://fleet.test/moved.json", "redirects are not followed"],
  ["https://fleet.test/large.json", "larger than"],
  ["https://fleet.test/text.json", "not JSON"],
  ["https://impostor.test/client.json", "altnames"],
])("the description at %s is refused", async (id, why) => {
  await expect(new Clients(internet([PUBLIC])).find(id)).rejects.toThrow(why);
  expect(dialled).toEqual([PUBLIC]);
});

test("a client signs in by its URL, which is fetched once, and only for a person who is signed in", async () => {
  const upstream = new Upstream([fleet.cluster.url]);
  const site = new OAuthSite(upstream, { oauth: "on" }, internet([PUBLIC]));
  const gateway = createHttpServer((request, response) => void site.handle(request, response, () => {}));
  await once(gateway.listen(0, "127.0.0.1"), "listening");
  try {
    const signIn = await startSignIn(`http://127.0.0.1:${gateway.address().port}`, ID);
    expect([(await signIn.consent("fc_wrong")).status, dialled]).toEqual([401, []]);
    expect(await signIn.consent(fleet.cluster.token)).toMatchObject({
      client_name: "Published host",
      publisher: "fleet.test",
    });
    expect(await signIn.finish(fleet.cluster.token, { name: "published" })).toHaveProperty("access_token");
    expect(dialled).toEqual([PUBLIC]);
  } finally {
    gateway.close().closeAllConnections();
    upstream.close();
  }
});
