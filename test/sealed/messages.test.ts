import { readFileSync, statSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { createClient } from "@connectrpc/connect";
import { createConnectTransport } from "@connectrpc/connect-node";
import { describe, expect, test } from "@jest/globals";
import { connect, RawJson } from "fleetcall";
import { makeKeyPair, publicKeyOf } from "../../client/sealing/cipher.ts";
import { MessageService } from "../../proto/gen/fleetcall/v1/messages_pb.ts";
import { useFleet } from "../support/fleet.ts";
import { codeOf, collect } from "../support/tokens.ts";
import { until } from "../support/until.ts";
import { textsOf, unreadOf, useAgents } from "./agents.ts";

const fleet = useFleet({ registries: 2 });
const { agents, withoutKey, elsewhere } = useAgents(fleet);
const sealed = { sealed: true };
const admin = () => fleet.clients[0];
const keyFileOf = ({ keysFolder, name }) => join(keysFolder, name.replace("A", "+A"), "key.json");

/** A generated client, which seals nothing. */
function bare({ token }) {
  const withToken = (next) => (request) => (request.header.set("authorization", `Bearer ${token}`), next(request));
  return createClient(
    MessageService,
    createConnectTransport({ baseUrl: fleet.cluster.url, httpVersion: "1.1", interceptors: [withToken] }),
  );
}

describe("a sealed message", () => {
  test("is read by its recipients and its sender, and by no admin", async () => {
    const [ann, bo, cy] = await agents(3);
    const options = { ...sealed, kind: "task", priority: "high" } as const;
    const sent = await ann.messages.send(
      [bo.name, cy.name],
      new RawJson('{"n":9223372036854775807,"é":"密"}'),
      options,
    );
    const expected = { ...options, message_id: sent.message_id, from: ann.name, to: [bo.name, cy.name] };
    for (const messages of [
      await unreadOf(bo),
      await collect(cy.messages.follow(), 1),
      (await ann.messages.history()).messages,
    ]) {
      expect(messages).toMatchObject([{ ...expected, data: { n: 9223372036854775807n, é: "密" } }]);
      expect(messages[0].unreadable).toBeUndefined();
    }
    const hidden = { ...expected, text: "[sealed message]", unreadable: { code: "no_key" } };
    expect((await admin().messages.history({ thread: sent.message_id })).messages).toMatchObject([hidden]);
    expect((await admin().messages.inbox({ inbox: bo.name })).messages).toMatchObject([hidden]);
    expect((await admin().messages.history({ search: "sealed" })).messages).toEqual([]);
  });

  test("is answered sealed, and the control plane refuses a clear answer", async () => {
    const [ann, bo] = await agents(2);
    const asking = ann.messages.send(bo.name, "Is it safe?", { ...sealed, waitMs: 30_000 });
    const [{ message_id }] = await collect(bo.messages.follow(), 1);
    await expect(bare(bo).sendMessage({ content: { text: "Yes.", replyTo: message_id } })).rejects.toThrow(
      /must be sealed too/,
    );
    await bo.messages.reply(message_id, "Yes.", { sealed: false });
    const { reply, counts } = await asking;
    expect([reply, counts]).toMatchObject([
      { text: "Yes.", sealed: true, thread_id: message_id, to: [ann.name] },
      { read: 1 },
    ]);
    await ann.messages.reply(message_id, "One more thing.");
    expect(await unreadOf(bo)).toMatchObject([{ text: "One more thing.", sealed: true, thread_id: message_id }]);
  });

  test("can continue a clear thread", async () => {
    const [ann, bo] = await agents(2);
    const first = await ann.messages.send(bo.name, "What is the code?");
    const second = await bo.messages.reply(first.message_id, "I will seal it.");
    await bo.messages.reply(second.message_id, "4711", sealed);
    expect((await unreadOf(ann))[1]).toMatchObject({ text: "4711", sealed: true, thread_id: first.message_id });
  });

  test("goes to nobody if one recipient has no key, which reading its inbox gives it", async () => {
    const [[ann, bo], cy] = [await agents(2), await withoutKey()];
    await admin().messages.inbox({ inbox: cy.name });
    await expect(ann.messages.send([bo.name, cy.name], "Hello.", sealed)).rejects.toMatchObject({
      code: "not_found",
      message: expect.stringContaining(`no key for ${cy.name},`),
    });
    expect([await unreadOf(bo), await unreadOf(cy)]).toEqual([[], []]);
    expect(await ann.messages.send([bo.name, cy.name], "Hello.", sealed)).toMatchObject({ recipients: 2 });
  });

  test("is for a room's members at that moment", async () => {
    const [[ann, bo], late] = [await agents(2), await withoutKey()];
    await Promise.all([ann, bo].map(({ rooms }) => rooms.join("plans")));
    const first = await ann.messages.send("#plans", "before", sealed);
    expect((await late.rooms.join("plans")).history).toMatchObject([{ unreadable: { code: "no_key" } }]);
    await bo.rooms.leave("plans");
    await expect(late.messages.reply(first.message_id, "What?")).rejects.toThrow(/Say whom the reply is for/);
    const second = await late.messages.send("#plans", "after", { replyTo: first.message_id });
    await ann.messages.reply(second.message_id, "again");
    await bo.rooms.join("plans");
    const seenBy = async ({ messages }) => textsOf(await messages.history({ room: "plans" }));
    expect(await seenBy(ann)).toEqual(["before", "after", "again"]);
    expect(await seenBy(bo)).toEqual(["before", "[sealed message]", "[sealed message]"]);
    expect(await seenBy(late)).toEqual(["[sealed message]", "after", "again"]);
  });

  test("is sent once for one idempotency key, whoever has joined since", async () => {
    const [[ann, bo], keyless] = [await agents(2), await withoutKey()];
    await Promise.all([ann, bo].map(({ rooms }) => rooms.join("once")));
    const options = { ...sealed, idempotencyKey: 'k"é\n' };
    const sends = await Promise.all([1, 2, 3].map(() => ann.messages.send("#once", "Go.", options)));
    await admin().rooms.join("once", { inbox: keyless.name });
    sends.push(await ann.messages.send("#once", "Go.", options));
    expect(new Set(sends.map(({ message_id }) => message_id)).size).toBe(1);
    expect(await codeOf(ann.messages.send("#once", "Stay.", options))).toBe("conflict");
    expect(await codeOf(ann.messages.send("#once", "Go.", { ...options, sealed: false }))).toBe("conflict");
    await ann.messages.send(bo.name, "Clear.", { idempotencyKey: "clear" });
    expect(await codeOf(ann.messages.send(bo.name, "Clear.", { ...sealed, idempotencyKey: "clear" }))).toBe("conflict");
    expect(textsOf(await bo.messages.inbox())).toEqual(["Go.", "Clear."]);
  });

  test("may be as large as a clear one, and is checked like one", async () => {
    const [ann, bo] = await agents(2);
    const largest = "é".repeat(256 * 1024);
    await ann.messages.send(bo.name, largest, sealed);
    expect(textsOf(await bo.messages.inbox())).toEqual([largest]);
    const refused = [largest + largest, "", new RawJson("{")].map((body) =>
      codeOf(ann.messages.send(bo.name, body, sealed)),
    );
    expect(await Promise.all(refused)).toEqual(["limit_exceeded", "invalid_argument", "invalid_argument"]);
    expect(await codeOf(ann.messages.send("nobody", "Hello.", sealed))).toBe("not_found");
  });

  test("reaches a device's handler, whose answer is sealed, unless it cannot be read", async () => {
    const [[ann], heard, errors] = [await agents(1), [], []];
    const { token } = await admin().access.createToken("doors", { role: "device", ids: ["door-*"] });
    const onMessage = ({ text }) => (heard.push(text), `did ${text}`);
    await fleet.device({ id: "door-1", labels: { kind: "door" }, onMessage }, 0, {
      token,
      onError: (error) => errors.push(error),
    });
    const { reply } = await ann.messages.send("device(kind:door)", "open", { ...sealed, waitMs: 30_000 });
    expect(reply).toMatchObject({ text: "did open", sealed: true, from: "door-1", automatic: true });

    await ann.keys.reset();
    const { message_id } = await ann.messages.send("door-1", "close", sealed);
    expect((await until("the device reports it", () => errors[0])).message).toContain(`keys trust ${ann.name}`);
    expect([heard, (await ann.messages.receipts(message_id)).counts]).toEqual([["open"], { queued: 1 }]);
    // A device sees the keys of those who wrote to it, and no others.
    const door = connect({ url: fleet.cluster.url, token });
    const [stranger] = await agents(1);
    expect(await door.keys.trust(ann.name)).toMatchObject({ status: "pinned" });
    expect(await codeOf(door.keys.trust(stranger.name, { inbox: "door-1" }))).toBe("not_found");
    await door.close();
  });
});

describe("a key", () => {
  test("is made on first use, for its owner's eyes alone, and once", async () => {
    const [ann, [bo]] = [await withoutKey(), await agents(1)];
    await Promise.all([1, 2, 3].map((serial) => ann.messages.send(bo.name, `${serial}`, sealed)));
    expect((statSync(keyFileOf(ann)).mode & 0o777).toString(8)).toBe("600");
    expect(textsOf(await bo.messages.inbox()).sort()).toEqual(["1", "2", "3"]);
    const [{ own }, { keys }] = [await ann.keys.list(), await bo.keys.list()];
    expect(own).toMatchObject({ status: "own", fingerprint: expect.stringMatching(/^(\w{5}-){7}\w{5}$/) });
    expect(keys).toEqual([{ ...own, status: "pinned" }]);
  });

  test("that has changed stops sending and reading until it is trusted, and earlier messages stay readable", async () => {
    const [ann, bo] = await agents(2);
    await ann.messages.send(bo.name, "to the old key", sealed);
    await bo.messages.send(ann.name, "from the old key", sealed);
    const { fingerprint } = await bo.keys.reset();
    await bo.messages.send(ann.name, "from the new key", sealed);

    await expect(ann.messages.send(bo.name, "lost", sealed)).rejects.toMatchObject({
      code: "conflict",
      message: expect.stringMatching(new RegExp(`${fingerprint}.*"fleetcall keys trust ${bo.name}". Nothing was sent`)),
    });
    expect((await unreadOf(ann))[1]).toMatchObject({ text: "[sealed message]", unreadable: { code: "key_changed" } });
    expect((await ann.keys.list()).keys).toMatchObject([{ status: "changed", published_fingerprint: fingerprint }]);
    expect(await codeOf(ann.keys.trust(bo.name, { fingerprint: "00000" }))).toBe("conflict");

    await ann.keys.trust(bo.name, { fingerprint: fingerprint.toUpperCase().replaceAll("-", " ") });
    await ann.messages.send(bo.name, "to the new key", sealed);
    expect(textsOf(await ann.messages.inbox())).toEqual(["from the old key", "from the new key"]);
    expect(textsOf(await bo.messages.inbox())).toEqual(["to the old key", "to the new key"]);
  });

  test("that an admin swaps for its own is not sealed for", async () => {
    const [ann, bo] = await agents(2);
    await ann.messages.send(bo.name, "first", sealed);
    await admin().keys.reset({ inbox: bo.name });
    expect(await codeOf(ann.messages.send(bo.name, "second", sealed))).toBe("conflict");
    expect((await bo.keys.list()).own.status).toBe("elsewhere");
    const audit = () => collect(admin().access.audit({ since: new Date(0) }));
    await until("it is audited", async () =>
      (await audit()).some((row) => row.action === "replace_key" && JSON.stringify(row).includes(`"${bo.name}"`)),
    );
  });

  test("is not replaced by a second home, until that asks for it", async () => {
    const [ann, bo] = await agents(2);
    const laptop = elsewhere(bo);
    await ann.messages.send(bo.name, "for the first home", sealed);
    expect(await unreadOf(laptop)).toMatchObject([{ unreadable: { code: "no_key" } }]);
    expect(await laptop.keys.publish()).toMatchObject({ status: "elsewhere", fingerprint: null });
    await expect(laptop.messages.send(ann.name, "Hello.", sealed)).rejects.toThrow(/Copy that file.*keys reset/);
    expect(await laptop.keys.reset()).toMatchObject({ status: "own" });
  });

  test("comes back if the control plane has the one before it, as after a restore", async () => {
    const [bo] = await agents(1);
    const earlier = publicKeyOf(JSON.parse(readFileSync(keyFileOf(bo), "utf8")));
    const { fingerprint } = await bo.keys.reset();
    await bare(bo).publishKey({ key: earlier, replaces: (await bare(bo).getKeys({})).own.key });
    expect((await bo.keys.list()).own.published_fingerprint).not.toBe(fingerprint);
    expect(await bo.keys.publish()).toMatchObject({ status: "own", published_fingerprint: fingerprint });
  });

  test("whose file is damaged or newer is named and kept, and clear mail goes on", async () => {
    const [ann, bo] = await agents(2);
    await ann.messages.send(bo.name, "sealed", sealed);
    await ann.messages.send(bo.name, "clear");
    const whole = readFileSync(keyFileOf(bo), "utf8");
    const damages = {
      "is damaged": [
        whole.slice(0, 40),
        whole.replace(/AGE-SECRET-KEY-1../, "AGE-SECRET-KEY-1"),
        whole.replace(/(ed25519_private": ").../, "$1"),
      ],
      "has format 2": [whole.replace('"format": 1', '"format": 2')],
    };
    for (const [cause, texts] of Object.entries(damages)) {
      for (const text of texts) {
        writeFileSync(keyFileOf(bo), text);
        const named = expect.stringContaining(`${keyFileOf(bo)} ${cause}`);
        expect(await unreadOf(bo)).toMatchObject([{ unreadable: { message: named } }, { text: "clear" }]);
        await expect(bo.messages.send(ann.name, "Hello.", sealed)).rejects.toMatchObject({ message: named });
        expect(readFileSync(keyFileOf(bo), "utf8")).toBe(text);
      }
    }
  });

  test("that age cannot encrypt for is named", async () => {
    const [[ann, bo], cy] = [await agents(2), await withoutKey()];
    await bare(cy).publishKey({ key: { ageRecipient: `age1${"q".repeat(58)}`, ed25519: new Uint8Array(32) } });
    const sending = ann.messages.send([bo.name, cy.name], "Hello.", sealed);
    await expect(sending).rejects.toThrow(`The key of "${cy.name}" is not valid`);
  });

  test("is refused if it is malformed or has no owner, and goes with a device that is forgotten", async () => {
    const key = publicKeyOf(await makeKeyPair());
    const asAdmin = bare(fleet.cluster);
    await expect(asAdmin.publishKey({ inbox: "ghost", key })).rejects.toThrow(/No token or device/);
    await expect(asAdmin.publishKey({ key: { ...key, ageRecipient: "age1plugin1x" } })).rejects.toThrow(/X25519/);
    await (await fleet.device({ id: "gone", onMessage() {} })).stop();
    expect((await asAdmin.getKeys({ names: ["gone"] })).keys).toHaveLength(1);
    await admin().forgetDevice("gone");
    expect((await asAdmin.getKeys({ names: ["gone"] })).keys).toEqual([]);
  });
});
