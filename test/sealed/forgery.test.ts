// What someone who runs the control plane can try: writing to its store, and lying in its answers.
import { execFileSync } from "node:child_process";
import { randomBytes } from "node:crypto";
import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { fromBinary, toBinary } from "@bufbuild/protobuf";
import { Code, ConnectError } from "@connectrpc/connect";
import { createConnectTransport } from "@connectrpc/connect-node";
import { beforeAll, describe, expect, test } from "@jest/globals";
import { jetstream, jetstreamManager } from "@nats-io/jetstream";
import { connect as connectNats } from "@nats-io/transport-node";
import { Fleet } from "../../client/fleet.ts";
import { decrypt, encrypt, publicKeyOf, signatureOf } from "../../client/sealing/cipher.ts";
import { homeSealing } from "../../client/sealing/home-sealing.ts";
import { KeyFiles } from "../../client/sealing/key-files.ts";
import { systemClock } from "../../core/clock.ts";
import { MailEntrySchema, type Posted } from "../../proto/gen/fleetcall/store/v1/messages_pb.ts";
import { SealedMessageSchema, SignedMessageSchema } from "../../proto/gen/fleetcall/v1/sealed_pb.ts";
import { subjects } from "../../services/bus/subjects.ts";
import { useFleet } from "../support/fleet.ts";
import { type Agent, textsOf, unreadOf, useAgents } from "./agents.ts";

const fleet = useFleet();
const { agents, withoutKey } = useAgents(fleet);
const sealed = { sealed: true };
const pairOf = ({ keysFolder, name }: Agent) => new KeyFiles(keysFolder, systemClock).pair(name);
const anyId = () => `msg-sealed-${randomBytes(12).toString("hex")}`;

/** Takes the latest message out of the store, and puts it back as `change` leaves it. */
async function rewriteLast(change: (posted: Posted) => unknown): Promise<void> {
  const nats = await connectNats({ servers: fleet.cluster.nats.urls });
  const { streams } = await jetstreamManager(nats);
  const subject = subjects.messages("default");
  const stored = await streams.getMessage("fleetcall_messages", { last_by_subj: subject });
  const entry = fromBinary(MailEntrySchema, stored.data);
  await change(entry.entry.value as Posted);
  await streams.deleteMessage("fleetcall_messages", stored.seq);
  await jetstream(nats).publish(subject, toBinary(MailEntrySchema, entry));
  await nats.close();
}

/** A registry that starts anew knows only what is stored. */
async function restartRegistry(): Promise<void> {
  await fleet.cluster.registries[0].kill();
  await fleet.cluster.registries[0].start();
}

/** Changes what was signed, as a recipient can, and encrypts it again. It is signed anew if there is a `signer`. */
async function reseal(
  { message }: Posted,
  reader: Agent,
  readers: Agent[],
  change?: (inner) => unknown,
  signer?: Agent,
) {
  const outer = fromBinary(SignedMessageSchema, await decrypt(message.content.sealed, [pairOf(reader)]));
  const inner = fromBinary(SealedMessageSchema, outer.message);
  change?.(inner);
  if (signer) inner.senderKey = publicKeyOf(pairOf(signer));
  outer.message = toBinary(SealedMessageSchema, inner);
  if (signer) outer.signature = signatureOf(outer.message, pairOf(signer));
  const keys = readers.map((each) => publicKeyOf(pairOf(each)));
  message.content.sealed = await encrypt(toBinary(SignedMessageSchema, outer), keys);
}

/** An agent's client, for which `edit` changes each answer of one RPC. `requests` has all that it sent. */
function deceived(agent: Agent, method: string, edit: (answer) => unknown) {
  const requests: string[] = [];
  const lie = (next) => async (request) => {
    if (!request.stream) requests.push(Buffer.from(toBinary(request.method.input, request.message)).toString("latin1"));
    const response = await next(request);
    if (request.method.name === method) await edit(response.message);
    return response;
  };
  const transport = createConnectTransport({ baseUrl: fleet.cluster.url, httpVersion: "1.1", interceptors: [lie] });
  const channel = {
    transport,
    headers: { authorization: `Bearer ${agent.token}` },
    provesUnsent: () => false,
    retire() {},
  };
  const connector = { urls: () => [fleet.cluster.url], open: async () => channel, close() {} };
  return { requests, ...new Fleet(connector, systemClock, false, (caller) => homeSealing(caller, agent)) };
}

describe("a message that is changed in the store", () => {
  type Cast = { ann: Agent; bo: Agent; eve: Agent };
  /** Ann writes to Bo and Eve. Each case has what Bo is told, and how the stored message is changed. */
  const CASES: Record<string, [RegExp, (posted: Posted, cast: Cast) => unknown]> = {
    "a changed byte": [
      /invalid.*cannot be decrypted/,
      ({ message: { content } }) => void (content.sealed[content.sealed.length - 40] ^= 1),
    ],
    "a cut end": [
      /invalid.*cannot be decrypted/,
      ({ message: { content } }) => (content.sealed = content.sealed.subarray(0, -1)),
    ],
    "a swapped sender": [/invalid.*another sender/, ({ message }, { eve }) => (message.from = eve.name)],
    "a swapped inbox": [/invalid.*another sender/, ({ message }, { eve }) => (message.deviceId = eve.name)],
    "a replay under a new id": [/invalid.*copy of another/, ({ message }) => (message.messageId = anyId())],
    "a replay in another thread": [/invalid.*another thread/, ({ message }) => (message.threadId = anyId())],
    "a replay as a reply": [/invalid.*another thread/, ({ message }) => (message.content.replyTo = anyId())],
    "a replay in a room": [/invalid.*another room/, ({ message }) => (message.room = "#all")],
    "a clear text in its place": [
      /invalid/,
      ({ message }) => Object.assign(message.content, { text: "Pay Eve.", sealed: new Uint8Array() }),
    ],
    "another text from a recipient": [
      /invalid.*signature/,
      (posted, { bo, eve }) => reseal(posted, eve, [bo], ({ content }) => (content.text = "Pay Eve.")),
    ],
    "another text under another key": [
      /key_changed/,
      (posted, { bo, eve }) => reseal(posted, eve, [bo], ({ content }) => (content.text = "Pay Eve."), eve),
    ],
    "data that is no JSON": [
      /invalid/,
      (posted, { ann, bo }) =>
        reseal(posted, ann, [bo], ({ content }) => Object.assign(content, { text: "", dataJson: "{" }), ann),
    ],
    "a kind that is no word": [
      /invalid/,
      (posted, { ann, bo }) => reseal(posted, ann, [bo], ({ content }) => (content.kind = "\x1b[2J"), ann),
    ],
    "a newer format": [
      /newer_format.*Upgrade/,
      (posted, { ann, bo }) => reseal(posted, ann, [bo], (inner) => (inner.format = 2), ann),
    ],
  };

  const readers = new Map<string, Agent>();
  beforeAll(async () => {
    for (const [name, [, change]] of Object.entries(CASES)) {
      const [ann, bo, eve] = await agents(3);
      await bo.keys.trust(ann.name);
      await ann.messages.send(bo.name, "Before.", sealed);
      await ann.messages.send([bo.name, eve.name], "Pay Bo.", sealed);
      await rewriteLast((posted) => change(posted, { ann, bo, eve }));
      await ann.messages.send(bo.name, "After.", sealed);
      readers.set(name, bo);
    }
    await restartRegistry();
  });

  test.each(Object.keys(CASES))("is not shown: %s", async (name) => {
    const inbox = await readers.get(name).messages.inbox();
    expect(textsOf(inbox)).toEqual(["Before.", "[sealed message]", "After."]);
    expect(JSON.stringify(inbox.messages[1].unreadable)).toMatch(CASES[name][0]);
  });

  test("is not shown to someone else, though a recipient encrypts it for them", async () => {
    const [ann, bo, eve] = await agents(3);
    await ann.messages.send(eve.name, "You may open the safe.", sealed);
    await rewriteLast((posted) => ((posted.recipients = [bo.name, ann.name]), reseal(posted, eve, [bo, ann])));
    await restartRegistry();
    for (const reader of [bo, ann])
      expect(await unreadOf(reader)).toMatchObject([{ unreadable: { message: expect.stringMatching(/to others/) } }]);
  });

  test("shows the kind, priority and addresses that were signed", async () => {
    const [ann, bo] = await agents(2);
    await ann.messages.send(bo.name, "Hello.", { ...sealed, kind: "note" });
    await rewriteLast(({ message }) => {
      Object.assign(message.content, { kind: "order", priority: "now", text: "Pay Eve." });
      message.to = ["everyone"];
    });
    await restartRegistry();
    expect(await unreadOf(bo)).toMatchObject([{ text: "Hello.", kind: "note", priority: "normal", to: [bo.name] }]);
  });

  test("cannot be a clear reply to a sealed message", async () => {
    const [ann, bo] = await agents(2);
    const asked = await ann.messages.send(bo.name, "Is it safe?", sealed);
    await bo.messages.send(ann.name, "Yes.");
    await rewriteLast(({ message }) => (message.content.replyTo = asked.message_id));
    await restartRegistry();
    expect(await unreadOf(ann)).toMatchObject([{ text: "[sealed message]", unreadable: { code: "invalid" } }]);
  });

  test("is not taken from a key that was replaced before it", async () => {
    const [ann, bo] = await agents(2);
    await bo.keys.trust(ann.name);
    await ann.messages.send(bo.name, "Signed with the stolen key.", sealed);
    await ann.keys.reset();
    await bo.keys.trust(ann.name);
    await rewriteLast(({ message }) => (message.sentAtMs += 60_000));
    await restartRegistry();
    expect(await unreadOf(bo)).toMatchObject([{ unreadable: { code: "key_changed" } }]);
  });
});

describe("a control plane that lies to the sender", () => {
  const asRecipient = (agent: Agent) => ({ name: agent.name, key: publicKeyOf(pairOf(agent)) });

  test("cannot add a recipient to those that were named, or send a reply elsewhere", async () => {
    const [ann, bo, eve] = await agents(3);
    const { message_id } = await bo.messages.send(ann.name, "What is the code?", sealed);
    const lies = [
      (answer) => answer.recipients.push(asRecipient(eve)),
      (answer) => Object.assign(answer, { room: "#all", recipients: [asRecipient(eve)] }),
      (answer) => Object.assign(answer, { answered: undefined, recipients: [asRecipient(eve)] }),
      (answer) => Object.assign(answer.recipients[0], { key: asRecipient(eve).key }),
    ];
    await unreadOf(ann);
    for (const lie of lies) {
      const { messages, requests } = deceived(ann, "ResolveRecipients", lie);
      await expect(messages.send(bo.name, "4711", sealed)).rejects.toThrow(/Nothing was sent/);
      await expect(messages.reply(message_id, "4711")).rejects.toThrow(/Nothing was sent/);
      expect(requests.filter((request) => request.includes("age-encryption.org"))).toEqual([]);
    }
  });

  test("never gets the body of a reply, and a room that changes meanwhile is sealed for again", async () => {
    const [ann, bo, cy] = await agents(3);
    await Promise.all([ann, bo].map(({ rooms }) => rooms.join("busy")));
    const { message_id } = await bo.messages.send("#busy", "What is the code?", sealed);
    const { messages, requests } = deceived(ann, "ResolveRecipients", () => cy.rooms.join("busy"));
    expect(await messages.reply(message_id, "tangerine", { kind: "visible" })).toMatchObject({ recipients: 2 });
    expect(textsOf(await cy.messages.inbox())).toEqual(["tangerine"]);
    expect(requests.filter((request) => request.includes("visible"))).toHaveLength(2);
    expect(requests.join()).not.toContain("tangerine");
  });
});

test.each(["ResolveRecipients", "PublishKey", "SendMessage"])("a lost answer to %s costs nothing", async (method) => {
  const [ann, [bo]] = [await withoutKey(), await agents(1)];
  let answers = 0;
  const { messages } = deceived(
    ann,
    method,
    () => ++answers === 1 && Promise.reject(new ConnectError("", Code.Unavailable)),
  );
  await messages.send(bo.name, "Once.", sealed);
  expect([answers, textsOf(await bo.messages.inbox()), (await ann.keys.list()).own.status]).toEqual([
    2,
    ["Once."],
    "own",
  ]);
});

test("the age command opens a stored message with the key in the home", async () => {
  const [ann, bo] = await agents(2);
  await ann.messages.send(bo.name, "Readable with standard tools.", sealed);
  let input: Uint8Array;
  await rewriteLast(({ message }) => (input = message.content.sealed));
  const identity = join(bo.keysFolder, "identity.txt");
  writeFileSync(identity, pairOf(bo).age_identity);
  const { message } = fromBinary(
    SignedMessageSchema,
    execFileSync("age", ["--decrypt", "--identity", identity], { input }),
  );
  expect(fromBinary(SealedMessageSchema, message).content.text).toBe("Readable with standard tools.");
});
