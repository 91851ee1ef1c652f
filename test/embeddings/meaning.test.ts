// Pushes and history with the real model, through the built command.
import { readdirSync, readFileSync, symlinkSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "@jest/globals";
import { rpc } from "fleetcall/edge";
import { useFleet } from "../support/fleet.ts";
import { addGateway, connectMcp } from "../support/mcp.ts";
import { useRoomMembers } from "../support/rooms.ts";
import { scratchFolders } from "../support/scratch.ts";
import { until } from "../support/until.ts";
import { realInstallation } from "../../scripts/embedding-model.js";

const real = realInstallation();
const fleet = useFleet();
const member = useRoomMembers(fleet);
const scratch = scratchFolders();

function homeWithModel(): string {
  const home = scratch();
  symlinkSync(real, join(home, "embeddings"));
  return home;
}

const childOf = (pid: number): number => Number(readFileSync(`/proc/${pid}/task/${pid}/children`, "utf8"));

function hasEnded(pid: number): boolean {
  try {
    return /^State:\s+Z/m.test(readFileSync(`/proc/${pid}/status`, "utf8"));
  } catch {
    return true;
  }
}

test("room messages are pushed by meaning, with no word in common", async () => {
  const ann = await member("ann", homeWithModel());
  const host = await ann.host("--interests", "freezer temperatures, lunch plans");
  await ann.say("Renamed the helper and tidied the imports.");
  await ann.say({ task: "translate", language: "de" });
  const near = [
    await ann.say("The fridge in lab B read 9 degrees overnight."),
    await ann.say({ appliance: "refrigerator", tooWarm: true }),
    await ann.say(
      `${"The parser has a new option for comments. ".repeat(2000)}\n${"Who is hungry? Let us eat at noon. ".repeat(9)}`,
    ),
  ];
  expect((await host.pushOf(near[2])).meta.waiting).toBe("2");
  expect([host.pushedIds(), host.notices()]).toEqual([near, []]);

  const model = childOf(host.pid);
  process.kill(host.pid, "SIGKILL");
  await until("the model's process has ended too", () => hasEnded(model));
});

test("sealed messages are pushed and ranked by meaning where the key is, and counted where it is not", async () => {
  const home = homeWithModel();
  const di = await member("di", home);
  // The member's client has published a key from another home.
  await di.run(["keys", "reset"]);
  const host = await di.host("--interests", "freezer temperatures");
  await di.say("Renamed the helper and tidied the imports.", { sealed: true });
  const near = await di.say("The fridge in lab B read 9 degrees overnight.", { sealed: true });
  expect((await host.pushOf(near)).meta).toMatchObject({ sealed: "true", waiting: "1" });
  expect(host.pushedIds()).toEqual([near]);
  const rank = async (FLEETCALL_HOME: string) =>
    JSON.parse((await di.run(["history", "--about", "a freezer is too warm"], { FLEETCALL_HOME })).stdout);
  expect(await rank(home)).toMatchObject({ ranked_by: "meaning", unreadable: 0, messages: [{ message_id: near }, {}] });
  expect(await rank(homeWithModel())).toMatchObject({ looked_through: 2, unreadable: 2, messages: [] });
});

test("while the model hangs, direct and urgent mail and a stop get through, and its crash hides nothing", async () => {
  const bo = await member("bo", homeWithModel());
  await fleet.device({ id: "arm", functions: { estop: rpc({ handler: () => "stopped" }) } });
  const host = await bo.host("--interests", "lunch plans");
  const first = await bo.say("Anyone up for lunch?");
  await host.pushOf(first);
  const model = childOf(host.pid);
  process.kill(model, "SIGSTOP");
  const unjudged = await bo.say("Renamed the helper.");
  const direct = (await fleet.clients[0].messages.send("bo", "Are you there?")).message_id;
  const urgent = await bo.say("Fire!", { priority: "high" });
  expect((await host.pushOf(urgent)).meta.waiting).toBe("1");
  expect((await host.call("estop", { selector: "device(arm)" })).answer.counts).toMatchObject({ succeeded: 1 });
  expect(host.pushedIds()).toEqual([first, direct, urgent]);

  process.kill(model, "SIGKILL");
  await host.pushOf(unjudged);
  await host.pushOf(await bo.say("Lunch is here."));
  expect(host.notices()).toEqual([expect.stringMatching(/by words.*SIGKILL/)]);
});

test("history is ranked by meaning in the reader's process, and by words in the shared gateway", async () => {
  const home = homeWithModel();
  const cy = await member("cy", home);
  const best = await cy.say("Someone committed an AWS secret key to the public repo.");
  for (const text of ["The geese are back.", "Stand-up is late today.", "Drone 2 has landed."]) await cy.say(text);
  const query = { room: "cy", about: "leaked credentials", limit: 2 };
  const userHome = scratch();
  const flags = Object.entries(query).flatMap(([key, value]) => [`--${key}`, String(value)]);
  const { stdout, stderr, code } = await cy.run(["history", ...flags], { HOME: userHome, XDG_CACHE_HOME: undefined });
  const ranking = JSON.parse(stdout);
  expect(ranking).toMatchObject({ ranked_by: "meaning", messages: [{ message_id: best }, {}], looked_through: 4 });
  expect(ranking.messages[0].score).toBeGreaterThan(ranking.messages[1].score);
  expect([code, stderr, readdirSync(home), readdirSync(userHome)]).toEqual([0, "", ["embeddings"], []]);

  const host = await cy.host();
  await host.pushOf(best);
  expect(childOf(host.pid)).toBe(0);
  const { answer } = await host.call("message_history", query);
  expect(answer).toMatchObject({ ranked_by: "meaning", messages: ranking.messages });
  await host.close();

  const gateway = await addGateway(fleet.cluster, { FLEETCALL_HOME: home });
  const remote = await connectMcp(fleet.cluster, "http", { token: cy.token, gateway });
  const shared = await remote.call("message_history", query).finally(() => remote.close());
  expect(shared.answer).toMatchObject({ ranked_by: "words", messages: [] });
});
