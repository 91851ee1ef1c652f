// Sealed messages between the two clients. python/tests/fleet/test_sealed.py has tampering and the missing extra.
import { readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { afterAll, expect, test } from "@jest/globals";
import { connect, type Fleet } from "fleetcall";
import { decrypt, encrypt, type KeyPair, publicKeyOf } from "../../client/sealing/cipher.ts";
import { useFleet } from "../support/fleet.ts";
import { runProgram, usePrograms } from "../support/programs.ts";
import { PACKAGE_PATH, packageEnvironment } from "../support/python.ts";
import { scratchFolders } from "../support/scratch.ts";

const python = `${await packageEnvironment()}/python`;
const clients: Fleet[] = [];
afterAll(() => Promise.all(clients.map((client) => client.close())));
const fleet = useFleet();
const newFolder = scratchFolders();
const start = usePrograms();

const TEXT = 'Grüße, 世界 🦀 "\\\n\u0001\u007f\u2028';
const LARGE = 2n ** 63n - 1n;
const PRELUDE = `
import json, sys, fleetcall
fleet, text = fleetcall.connect(), sys.argv[1]
def show(*values): print(json.dumps(values))
def refusal(call):
    try: call()
    except fleetcall.FleetError as error: return {"code": error.code, "message": error.message, **error.details}
`;

/** A name with a home of its own, which both clients use. */
async function agent(name: string) {
  const { token } = await fleet.clients[0].access.createToken(name, { role: "agent" });
  const [{ url }, home] = [fleet.cluster, newFolder()];
  const client = connect({ url, token, exactIntegers: true, keysFolder: join(home, "keys", "default") });
  clients.push(client);
  const env = { ...PACKAGE_PATH, FLEETCALL_URL: url, FLEETCALL_TOKEN: token, FLEETCALL_HOME: home };
  const inPython = async (script: string) =>
    JSON.parse(await runProgram(python, ["-c", PRELUDE + script, TEXT], { env }));
  return { client, env, inPython };
}

test("text, data, replies and a room's messages go from TypeScript to Python and back", async () => {
  const [ann, bob] = [await agent("ann"), await agent("bob")];
  await ann.client.rooms.join("hall");
  await bob.inPython(`show(fleet.rooms.join("hall"))`);
  await ann.client.messages.send("bob", TEXT, { sealed: true, kind: "task" });
  await ann.client.messages.send("bob", { serial: LARGE, text: TEXT }, { sealed: true });
  await ann.client.messages.send("#hall", "to all", { sealed: true });
  const [recent] = await bob.inPython(`
words, data, room = fleet.messages.inbox()["messages"]
assert (words["text"], data["data"]) == (text, {"serial": 2**63 - 1, "text": text})
recent = fleet.rooms.join("hall")["history"]
for each in (words, data, room): fleet.messages.reply(each["message_id"], each.get("data") or each["text"])
show(recent)`);
  expect(recent).toMatchObject([{ text: "to all", sealed: true, room: "#hall" }]);
  expect((await ann.client.messages.inbox()).messages).toMatchObject([
    { from: "bob", sealed: true, text: TEXT },
    { from: "bob", sealed: true, data: { serial: LARGE, text: TEXT } },
    { from: "bob", sealed: true, text: "to all", room: "#hall" },
  ]);
  const { messages } = await fleet.clients[0].messages.history({ room: "hall" });
  expect(messages.map(({ text }) => text)).toEqual(["[sealed message]", "[sealed message]"]);
});

test("both clients use one home, give the same results, and repeat each other's messages", async () => {
  const [cat, dan] = [await agent("Cat"), await agent("dan")];
  await dan.inPython(`show(fleet.messages.inbox())`);
  const first = await cat.client.messages.send("dan", TEXT, { sealed: true, idempotencyKey: "é 1" });
  const [repeat, second, other, history, keys] = await cat.inPython(`
send = lambda body, key: fleet.messages.send("dan", body, sealed=True, idempotency_key=key)
show(send(text, "é 1"), send(text, "é 2"), refusal(lambda: send("other", "é 1")), fleet.messages.history(), fleet.keys.list())`);
  expect([repeat, other.code]).toEqual([first, "conflict"]);
  expect(await cat.client.messages.send("dan", TEXT, { sealed: true, idempotencyKey: "é 2" })).toEqual(second);
  expect([history, keys]).toEqual([await cat.client.messages.history(), await cat.client.keys.list()]);
  expect(keys).toMatchObject({ own: { status: "own" }, keys: [{ name: "dan", status: "pinned" }] });
  expect((await dan.client.messages.inbox()).messages).toMatchObject([{ text: TEXT }, { text: TEXT }]);
});

test("a changed key stops Python until it is trusted, and earlier messages stay readable", async () => {
  const [eve, fay] = [await agent("eve"), await agent("fay")];
  await Promise.all([eve.client.keys.publish(), fay.client.keys.publish()]);
  await eve.client.messages.send("fay", "before", { sealed: true });
  await fay.client.messages.inbox();
  const { fingerprint } = await eve.client.keys.reset();
  await eve.client.messages.send("fay", "after", { sealed: true });
  const [refused, before, listed, mistrusted, trusted, after] = await fay.inPython(`
send, read = lambda: fleet.messages.send("eve", "hello", sealed=True), lambda: fleet.messages.inbox()["messages"]
trust = lambda fingerprint: fleet.keys.trust("eve", fingerprint=fingerprint)
show(refusal(send), read(), fleet.keys.list(), refusal(lambda: trust("00")), trust("${fingerprint}".upper()), read(), send(), fleet.keys.reset())`);
  expect(refused).toMatchObject({ code: "conflict", sent: false, message: expect.stringContaining("keys trust eve") });
  expect(before).toMatchObject([{ text: "before" }, { text: "[sealed message]", unreadable: { code: "key_changed" } }]);
  expect([listed.keys[0].status, mistrusted.code]).toEqual(["changed", "conflict"]);
  expect(trusted).toEqual({ name: "eve", status: "pinned", fingerprint, published_fingerprint: fingerprint });
  expect(after).toMatchObject([{ text: "before" }, { text: "after" }]);
  // These need the key and the pin that Python replaced.
  expect((await fay.client.messages.inbox()).messages).toEqual(after);
  expect((await eve.client.messages.inbox()).messages).toMatchObject([{ text: "hello" }]);
});

const ECHO = `
import fleetcall
class Echo(fleetcall.Device):
    def on_message(self, message):
        print("got", message["text"])
        return message["text"].upper()
    @fleetcall.periodic(3600)
    def announce(self): print("listening")
Echo(id="echo").run()`;

test("a Python device answers a sealed message sealed, and never gets one that it cannot read", async () => {
  const [gus, hal, echo] = [await agent("gus"), await agent("hal"), await agent("echo")];
  const device = start(python, ["-c", ECHO], { env: echo.env });
  await device.printed(/listening/);
  const { reply } = await gus.client.messages.send("echo", "first", { sealed: true, waitMs: 20_000 });
  expect(reply).toMatchObject({ from: "echo", text: "FIRST", sealed: true, automatic: true });
  await gus.client.keys.reset();
  const { message_id } = await gus.client.messages.send("echo", "second", { sealed: true });
  const [sent] = await hal.inPython(`show(fleet.messages.send("echo", "third", sealed=True, wait=20))`);
  expect(sent.reply).toMatchObject({ text: "THIRD", sealed: true });
  await device.printed(/stays unread\. The key of gus has changed/);
  await device.printed(/got third/);
  expect(device.output.match(/^got .*/gm)).toEqual(["got first", "got third"]);
  expect((await gus.client.messages.receipts(message_id)).counts).toEqual({ queued: 1 });
});

test("each client reads the other's file for 1,000 recipients and their sender", async () => {
  const cwd = newFolder();
  const prelude = `
import dataclasses, json, pathlib
from fleetcall._client.sealing import cipher
file = pathlib.Path("file.age")
`;
  const run = (script: string) => runProgram(python, ["-c", prelude + script], { cwd, env: PACKAGE_PATH });
  const pairs: KeyPair[] = JSON.parse(
    await run(`
pairs = [cipher.make_key_pair() for _ in range(1001)]
file.write_bytes(cipher.encrypt(b"from Python", [pair.public for pair in pairs]))
print(json.dumps([dataclasses.asdict(pair) for pair in pairs]))`),
  );
  const path = join(cwd, "file.age");
  expect(Buffer.from((await decrypt(new Uint8Array(readFileSync(path)), [pairs[0]]))!).toString()).toBe("from Python");
  writeFileSync(path, await encrypt(Buffer.from("from TypeScript"), pairs.map(publicKeyOf)));
  const last = `cipher.KeyPair(**${JSON.stringify(pairs.at(-1))})`;
  expect(await run(`print(cipher.decrypt(file.read_bytes(), [${last}]).decode())`)).toBe("from TypeScript\n");
}, 60_000);
