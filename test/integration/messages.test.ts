import { beforeAll, describe, expect, test } from "@jest/globals";
import { connect, type Fleet, RawJson } from "fleetcall";
import { runCli, startCli } from "../support/cli.ts";
import { useFleet } from "../support/fleet.ts";
import { scratchFolders } from "../support/scratch.ts";
import { codeOf, useTokens } from "../support/tokens.ts";
import { until } from "../support/until.ts";

const scratch = scratchFolders();
const texts = ({ messages }) => messages.map(({ text }) => text);

describe("mail", () => {
  const env = { FLEETCALL_MAX_INBOX_MESSAGES: "20", FLEETCALL_MAX_THREAD_MESSAGES: "3", FLEETCALL_KEEP_OFFLINE: "1s" };
  const fleet = useFleet({ dispatchers: 2, registries: 2, env });
  const tokenFor = useTokens(fleet);
  let [serial, admin] = [0, undefined as Fleet];
  beforeAll(() => void (admin = fleet.clients[0]));

  /** New agents, which go to the two registries in turn. */
  const agents = (count: number, options = {}) =>
    Promise.all(
      Array.from({ length: count }, async (_, at) => {
        const name = `agent.${++serial}`;
        const { token } = await admin.access.createToken(name, { role: "agent", ...options });
        const client = connect({ url: fleet.cluster.registries[at % 2].url, token, exactIntegers: true });
        return Object.assign(client, { name, token });
      }),
    );

  test("reading does not remove, and receipts say what became of each copy", async () => {
    const [ann, bo, cy, di] = await agents(4);
    const sent = await ann.messages.send([bo.name, cy.name, di.name], new RawJson('{"n":9223372036854775807}'), {
      kind: "task",
    });
    expect(sent).toMatchObject({ thread_id: sent.message_id, recipients: 3, counts: { queued: 3 } });
    const expected = { from: ann.name, kind: "task", priority: "normal", data: { n: 9223372036854775807n } };
    expect(await bo.messages.inbox()).toMatchObject({ unread: 1, messages: [expected] });
    expect(await bo.messages.inbox({ ack: true })).toMatchObject({ unread: 0, messages: [expected] });
    await cy.messages.acknowledge(sent.message_id, { pushed: true });
    expect((await ann.messages.receipts(sent.message_id)).receipts.map(({ status }) => status)).toEqual([
      "read",
      "pushed",
      "queued",
    ]);
    expect(await codeOf(bo.messages.receipts(sent.message_id))).toBe("not_found");

    const brief = await ann.messages.send(bo.name, "soon stale", { expiresInMs: 1 });
    await until("it has expired", async () => (await ann.messages.receipts(brief.message_id)).counts.expired);
    expect((await bo.messages.inbox()).messages).toEqual([]);
  });

  test("a key sends once, and a large message comes back whole", async () => {
    const [ann, bo] = await agents(2);
    const large = "é".repeat(250_000);
    const again = connect({ url: fleet.cluster.registries[1].url, token: ann.token });
    const sends = await Promise.all(
      [ann, again, ann].map(({ messages }) => messages.send(bo.name, large, { idempotencyKey: "k" })),
    );
    expect(new Set(sends.map(({ message_id }) => message_id)).size).toBe(1);
    expect(texts(await bo.messages.inbox())).toEqual([large]);
    expect(await codeOf(ann.messages.send(bo.name, "other", { idempotencyKey: "k" }))).toBe("conflict");
    expect(await codeOf(ann.messages.send(bo.name, large + large))).toBe("limit_exceeded");
  });

  test("bad addresses and contents are refused, with nothing sent", async () => {
    const [ann, bo] = await agents(2);
    await admin.access.createToken("reviewer", { role: "agent" });
    await expect(ann.messages.send([bo.name, "reveiwer"], "hi")).rejects.toMatchObject({
      code: "not_found",
      message: expect.stringContaining('Did you mean "reviewer"?'),
    });
    const refusals = [
      ann.messages.send("device(role:nobody)", "hi"),
      ann.messages.send("device()", "hi"),
      ann.messages.send("function(stop)", "hi"),
      ann.messages.send([], "hi"),
      ann.messages.send([bo.name, "#room"], "hi"),
      ann.messages.send(bo.name, ""),
      ann.messages.send(bo.name, "hi", { kind: 'a" from="boss' }),
      ann.messages.reply("msg-0", "hi"),
    ];
    expect(await Promise.all(refusals.map(codeOf))).toEqual([
      "no_match",
      ...Array(2).fill("invalid_selector"),
      ...Array(4).fill("invalid_argument"),
      "not_found",
    ]);
    expect((await bo.messages.inbox()).unread).toBe(0);
  });

  test("a full inbox refuses even a burst, for every recipient, until it is read", async () => {
    const [ann, bo, cy] = await agents(3);
    const codes = await Promise.all(Array.from({ length: 25 }, (_, n) => codeOf(ann.messages.send(bo.name, `${n}`))));
    expect(codes.filter((code) => code === "ok")).toHaveLength(20);
    await expect(ann.messages.send([cy.name, bo.name], "x")).rejects.toThrow(`full for ${bo.name}`);
    expect((await cy.messages.inbox()).unread).toBe(0);
    expect(await bo.messages.inbox({ limit: 1, ack: true })).toMatchObject({ unread: 19, more: true });
    expect(await codeOf(ann.messages.send(bo.name, "x"))).toBe("ok");
  });

  test("two agents that answer each other are stopped, and only they and admins can read the thread", async () => {
    const [ann, bo, cy] = await agents(3);
    const ids = [(await ann.messages.send(bo.name, "Ping from the lab")).message_id];
    const talk = async () => {
      for (let turn = 1; turn < 20; turn++)
        ids.push((await [ann, bo][turn % 2].messages.reply(ids.at(-1), `turn ${turn}`)).message_id);
    };
    await expect(talk()).rejects.toMatchObject({ code: "limit_exceeded", message: expect.stringContaining("loop") });
    for (const reader of [ann, bo, admin]) {
      expect((await reader.messages.history({ thread: ids[3] })).messages.map(({ message_id }) => message_id)).toEqual(
        ids,
      );
    }
    expect(ids).toHaveLength(7);
    expect(await codeOf(cy.messages.history({ thread: ids[0] }))).toBe("not_found");
    expect(await codeOf(cy.messages.reply(ids[0], "me too"))).toBe("not_found");
    expect(await codeOf(cy.messages.inbox({ inbox: bo.name }))).toBe("permission_denied");
    expect(texts(await cy.messages.history({ search: "ping" }))).toEqual([]);
    expect(texts(await bo.messages.history({ search: "LAB ping" }))).toEqual(["Ping from the lab"]);

    const latest = await ann.messages.history({ with: bo.name, limit: 2 });
    expect(texts(latest)).toEqual(["turn 5", "turn 6"]);
    const earlier = await ann.messages.history({ with: bo.name, limit: 2, before: latest.earlier_cursor });
    expect(texts(earlier)).toEqual(["turn 3", "turn 4"]);
    expect(await ann.messages.history({ since: earlier.next_cursor, limit: 1 })).toMatchObject({
      messages: [{ text: "turn 5" }],
      more: true,
    });
  });

  test("a room has members with cursors, shows its past to a joiner, and nothing to others", async () => {
    const [ann, bo, cy] = await agents(3);
    await Promise.all([ann.rooms.join("#ops"), bo.rooms.join("ops")]);
    await ann.messages.send("#ops", "one");
    await bo.messages.inbox({ ack: true });
    const two = await ann.messages.send("#ops", "two");
    const { members } = await ann.rooms.members("ops");
    const { cursor, unread } = members.find(({ name }) => name === bo.name);
    expect([unread, texts(await bo.messages.history({ room: "ops", since: cursor }))]).toEqual([1, ["two"]]);
    const outsiders = [cy.messages.history({ room: "ops" }), cy.rooms.members("ops"), cy.messages.send("#ops", "x")];
    expect(await Promise.all(outsiders.map(codeOf))).toEqual(Array(3).fill("permission_denied"));

    expect(await cy.rooms.join("ops")).toMatchObject({ members: 3, history: [{ text: "one" }, { text: "two" }] });
    await bo.rooms.leave("ops");
    expect((await cy.messages.reply(two.message_id, "three")).receipts).toEqual([{ to: ann.name, status: "queued" }]);
    expect((await ann.rooms.list()).rooms).toEqual([{ room: "#ops", members: 2, joined: true, unread: 1 }]);
    await Promise.all([ann.rooms.leave("ops"), cy.rooms.leave("ops")]);
    expect((await ann.rooms.list()).rooms).toEqual([]);
  });

  test("a grant says whom a token may write to, and neither a room nor a hint gets round it", async () => {
    const [ann, bo] = await agents(2);
    const [narrow] = await agents(1, { allow: [`device(${ann.name})`, "device(lamp).function(on)"] });
    await fleet.device({ id: "lamp" });
    await bo.rooms.join("private");
    expect(await codeOf(narrow.messages.send(ann.name, "hi"))).toBe("ok");
    expect(await codeOf(narrow.messages.send("lamp", "hi"))).toBe("permission_denied");
    expect(await codeOf(narrow.messages.send(bo.name, "hi"))).toBe("not_found");
    await expect(narrow.messages.send(`${bo.name}x`, "hi")).rejects.not.toThrow(`"${bo.name}"`);
    expect([await codeOf(narrow.rooms.join("private")), (await narrow.rooms.list()).rooms]).toEqual([
      "permission_denied",
      [],
    ]);
    const asked = await bo.messages.send(narrow.name, "there?");
    expect(await codeOf(narrow.messages.reply(asked.message_id, "yes"))).toBe("ok");
  });

  test("a device answers its mail, is not forgotten while it has some, and reads no token's", async () => {
    const [ann] = await agents(1);
    const { token, client } = await tokenFor("cameras", { role: "device", ids: ["*"] });
    const camera = { id: "cam.1", labels: { category: "camera" }, onMessage: ({ text }) => ({ heard: text }) };
    const devices = [await fleet.device(camera, 1, { token }), await fleet.device({ id: "idle" })];
    const { reply, counts } = await ann.messages.send("device(category:camera)", "hello", { waitMs: 30_000 });
    expect([reply, counts]).toMatchObject([
      { from: "cameras", device_id: "cam.1", automatic: true, data: { heard: "hello" } },
      { read: 1 },
    ]);
    expect(await codeOf(client.messages.send(ann.name, "unasked"))).toBe("permission_denied");
    expect(await codeOf(client.messages.inbox({ inbox: ann.name }))).toBe("permission_denied");

    await devices[0].stop();
    await ann.messages.send("cam.1", "while away");
    await devices[1].stop();
    await until(
      "the device without mail is forgotten",
      async () => (await codeOf(admin.getDeviceStatus("idle"))) === "not_found",
    );
    expect(await codeOf(admin.forgetDevice("cam.1"))).toBe("conflict");
    await fleet.device(camera, 0, { token });
    expect((await ann.messages.inbox({ waitMs: 30_000 })).messages).toMatchObject([{ data: { heard: "while away" } }]);
  });

  test("a person at the command line asks, answers and follows", async () => {
    const env = { FLEETCALL_URL: fleet.cluster.url, FLEETCALL_TOKEN: fleet.cluster.token, FLEETCALL_HOME: scratch() };
    const cli = async (args: string, stdin?: string) =>
      JSON.parse((await runCli(args.split(" "), { env, stdin })).stdout);
    expect(await cli("room join den --as pat")).toMatchObject({ room: "#den", joined: true });
    const following = startCli(["history", "--follow", "--with", "pat", "--as", "sam"], {
      env: { ...env, FLEETCALL_OUTPUT: "text" },
    });
    await following.printed("stderr", /Ready/);
    const asking = cli("send pat --as sam --wait", "two\nlines \u001b[2J\n");
    const [question] = (await cli("inbox --as pat --wait")).messages;
    expect(question).toMatchObject({ from: "sam", text: "two\nlines \u001b[2J" });
    await cli(`send sam --data {"ok":true} --as pat --reply-to ${question.message_id}`);
    expect(await asking).toMatchObject({ counts: { read: 1 }, reply: { from: "pat", data: { ok: true } } });
    expect(await following.printed("stdout", /"ok": true/)).toContain("  │ two\n  │ lines \\u001b[2J");
    following.child.kill();

    const { message_id } = await cli("send pat,sam note");
    expect(await cli("inbox --as pat --ack")).toMatchObject({ unread: 0, messages: [{ from: "admin", text: "note" }] });
    expect((await cli(`receipts ${message_id}`)).counts).toEqual({ read: 1, queued: 1 });
    expect(await runCli(["send", "nobody", "x"], { env })).toMatchObject({
      code: 1,
      stdout: expect.stringContaining('"recipients":0'),
    });
  });
});
