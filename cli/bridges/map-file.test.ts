import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "@jest/globals";
import { scratchFolders } from "../../test/support/scratch.ts";
import { readMapFile } from "./map-file.ts";

const scratch = scratchFolders();

let warnings: string[];

function read(lines: string) {
  warnings = [];
  const path = join(scratch(), "map.yaml");
  writeFileSync(path, `devices:\n  - id: 007\n    ${lines}\n`);
  return readMapFile(path, (warning) => warnings.push(warning.slice(path.length + 2)));
}

test("ids, topics and payloads stay as they are written", async () => {
  const [device] = await read("status: { state: { topic: 1.10, on: 01, off: false } }");
  expect(device).toMatchObject({ id: "007", status: { state: { topic: "1.10", on: "01", off: "false" } } });
});

test.each([
  ["stauts: {}", /stauts/],
  ["status: { a: x/#/y }", /not a valid MQTT topic/],
  ["status: { a: { set_topic: x/+, type: text } }", /cannot have "\+"/],
  ["status: { a: { set_topic: x } }", /needs a type/],
  ["status: { a: { topic: x, on: ON } }", /both on and off/],
  ["status: { a: { topic: x, min: 5, max: 1 } }", /above max/],
  ["status: { a: { set_topic: x, type: number, set_payload: go } }", /\{\{value\}\}/],
  ["status: { a: { set_topic: x, type: number, set_payload: { rpm: {{value}} } } }", /Put the value in quotes/],
  ["functions: { go: { topic: 'x/{{where}}' } }", /a param cannot choose a topic/],
  ["functions: { go: { topic: x, payload: '{{speed}}' } }", /\{\{speed\}\} is not one of its params/],
  [`functions: { go: { topic: x, params: { properties: { v: {} } }, payload: '{"v":"{{v}}"}' } }`, /structure/],
  ["functions: { go: { topic: x, confirm: { moving: true } } }", /"moving" is not a field of status/],
  ["functions: { go: { topic: x, params: { type: objekt } } }", /schema of "go" is not usable/],
  ["offline_after: 1m", /needs a field of status/],
])("%s is refused, with its line", async (lines, reason) => {
  const { message } = await read(lines).then(
    () => new Error("It was accepted."),
    (error) => error,
  );
  expect(message).toMatch(reason);
  expect(message).toMatch(/map\.yaml, line 3/);
});

test("an identity, a param and a confirmation keep 2.10, and a payload says that it does not", async () => {
  const [{ identity, functions }] = await read(`identity: { fw: 2.10 }
    status: { fw: { topic: x, type: text } }
    functions:
      a: { topic: x, payload: 007, params: { properties: { v: { type: string, enum: [2.10] } } }, confirm: { fw: 2.10 } }
      b: { topic: x, payload: { pin: 007, level: 1.0 } }`);
  expect([identity, functions.a.confirm]).toEqual([{ fw: "2.10" }, { fw: "2.10" }]);
  expect(functions.a).toMatchObject({ payload: "007", params: { properties: { v: { enum: ["2.10"] } } } });
  expect(functions.b.payload).toEqual({ pin: 7, level: 1 });
  expect(warnings).toEqual([expect.stringMatching(/^line 7: 007 is sent as the number 7/)]);
});

test("slips in a function's name, labels and schema are warnings", async () => {
  await read(
    "functions: { e-stop: { topic: x, labels: { direction: wirte }, params: { type: object, requird: [a] } } }",
  );
  expect(warnings).toEqual([/write\?/, /name it estop/, /required\?/].map((each) => expect.stringMatching(each)));
});
