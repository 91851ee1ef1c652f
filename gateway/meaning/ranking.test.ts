import { expect, test } from "@jest/globals";
import { rankHistory } from "./ranking.ts";

/** A fleet whose history is these messages, oldest first, and the requests that it gets. */
function fleetWith(bodies: object[]) {
  const all = bodies.map((body, at) => ({ cursor: String(at + 1), ...body }));
  const requests = [];
  const history = async (request) => {
    requests.push(request);
    const end = Number(request.before ?? all.length);
    const start = Math.max(0, end - request.limit);
    return { messages: all.slice(start, end), earlier_cursor: start > 0 ? String(start) : null };
  };
  return { fleet: { messages: { history } } as never, requests };
}

const pumpModel = { embed: async (texts) => texts.map((text) => Float32Array.of(Number(/pump/.test(text)))) };

test("it looks through the latest 1000, says how to go on, and keeps the subject to itself", async () => {
  const { fleet, requests } = fleetWith(
    Array.from({ length: 1200 }, (_, at) => ({ text: at % 300 === 0 ? `pump ${at}` : "lunch" })),
  );
  const latest = await rankHistory(fleet, undefined, { about: "pumps" });
  expect(latest).toMatchObject({ ranked_by: "words", looked_through: 1000, earlier_cursor: "200" });
  expect(latest.messages.map(({ text }) => text)).toEqual(["pump 900", "pump 600", "pump 300"]);
  const older = await rankHistory(fleet, undefined, { about: "pumps", before: latest.earlier_cursor });
  expect(older).toMatchObject({ messages: [{ text: "pump 0" }], looked_through: 200, earlier_cursor: null });
  expect(JSON.stringify(requests)).not.toContain("pump");
});

test.each([pumpModel, undefined])("unreadable messages are counted and left out", async (model) => {
  const { fleet } = fleetWith([
    { text: "pump" },
    { text: "pump placeholder", unreadable: { code: "no_key", message: "" } },
  ]);
  expect(await rankHistory(fleet, model, { about: "pump" })).toMatchObject({
    messages: [{ text: "pump" }],
    looked_through: 2,
    unreadable: 1,
  });
});

test("a ranking that is cut short goes on from the first message that it did not score", async () => {
  const { fleet } = fleetWith([{ text: "pump 1" }, { text: "pump 2" }, { text: "pump 3" }]);
  const ranking = await rankHistory(fleet, pumpModel, { about: "pump", signal: AbortSignal.abort() });
  expect(ranking).toMatchObject({ messages: [{ text: "pump 3" }], looked_through: 1, earlier_cursor: "2" });
});

test("a model that fails part of the way gives way to words", async () => {
  const { fleet } = fleetWith([{ text: "pump bad" }, { text: "lunch" }]);
  const model = {
    embed: (texts) => (/bad/.test(texts[0]) ? Promise.reject(new Error("It crashed.")) : pumpModel.embed(texts)),
  };
  expect(await rankHistory(fleet, model, { about: "pump" })).toMatchObject({
    ranked_by: "words",
    messages: [{ text: "pump bad" }],
    note: expect.stringContaining("It crashed."),
  });
});
