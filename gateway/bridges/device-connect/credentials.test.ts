import { expect, test } from "@jest/globals";
import { nkeys } from "@nats-io/transport-node";
import { readCredentials } from "./credentials.ts";

const user = nkeys.createUser();
const block = (name: string, text: string) => [`-----BEGIN ${name}-----`, text, `------END ${name}------`];
const lines = [
  ...block("NATS USER JWT", "a.b.c"),
  "",
  ...block("USER NKEY SEED", Buffer.from(user.getSeed()).toString()),
];

test.each(["\n", "\r\n", "  \n", "\n\t"])("a .creds file is read with %j between its lines", (between) => {
  const { authenticator } = readCredentials(lines.join(between), "user.creds").connection;
  expect([authenticator].flat()[0]("nonce")).toMatchObject({ jwt: "a.b.c", nkey: user.getPublicKey() });
});
