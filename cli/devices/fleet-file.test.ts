import { readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "@jest/globals";
import { scratchFolders } from "../../test/support/scratch.ts";
import { readFleetFile } from "./fleet-file.ts";

const newFolder = scratchFolders();

let warnings: string[];

function read(name, content) {
  warnings = [];
  const path = join(newFolder(), name);
  writeFileSync(path, content);
  return readFleetFile(path, (warning) => warnings.push(warning.slice(path.length + 2)));
}

const sample = readFileSync("examples/fleet.yaml", "utf8");

test.each([
  ["a byte order mark and CRLF", `\uFEFF${sample.replaceAll("\n", "\r\n")}`],
  ["UTF-16", Buffer.from(`\uFEFF${sample}`, "utf16le")],
])("reads a file with %s", async (_, content) => {
  const [, second] = await read("f.yaml", content);
  expect(second.labels).toEqual({ category: ["pump", "spare"], location: "Zürich/roof" });
  expect(second.functions.set_flow.params.required).toEqual(["litres"]);
});

test.each(["f.json", "f.yaml"])("%s keeps large integers and awkward keys", async (name) => {
  const text = '[{"id": "a", "labels": {"__proto__": "x"}, "status": {"ns": 9007199254740993, "n": 1}}]';
  const [{ labels, status }] = await read(name, text);
  expect(Object.entries(labels)).toEqual([["__proto__", "x"]]);
  expect(status).toEqual({ ns: 9007199254740993n, n: 1 });
});

test("hundreds of devices can merge one template, and then share its functions", async () => {
  const entries = Array.from({ length: 300 }, (_, at) => `  - { <<: *lamp, id: lamp-${at} }`);
  const devices = await read("f.yml", `lamp: &lamp { functions: [{ name: dim }] }\nfleet:\n${entries.join("\n")}`);
  expect(devices).toHaveLength(300);
  expect(Object.keys(devices[299].functions)).toEqual(["dim"]);
  expect(devices[299].functions).toBe(devices[0].functions);
});

test.each([
  ["f.json", "", "line 1: Expected a list"],
  ["f.json", '{"devices": []}', 'under the key "fleet"'],
  ["f.json", '[\n{"id": "a"},\n]', 'line 3: This is not valid JSON: "]" is not expected'],
  ["f.json", '[\n{"id": "a"}\n{"id": "b"}\n]', 'line 3: This is not valid JSON: "{" is not expected'],
  ["f.json", '[\n{"id": "a"}\n', "line 2: This is not valid JSON: it ends too early"],
  ["f.json", '{"fleet": [\n{"id": "a"},\n{"id": "a"}]}', 'line 3: Entry 2 ("a"): Entry 1 has the same id'],
  ["f.yaml", "- id: a\n\tlabels: {}", "line 2: This is not valid YAML"],
  ["f.yaml", "- id: a\n---\n- id: b", "line 2: A second YAML document"],
  ["f.yaml", "- id: a\n- cam-1", "line 2: Entry 2: It is not a device"],
  ["f.yaml", "- id: a\n- labels: {}", 'line 2: Entry 2: "id" is wrong: it is missing'],
  ["f.yaml", "- id: a\n- id: b c", 'line 2: Entry 2 ("b c"): "b c" is not a device id'],
  ["f.yaml", "- id: a\n  lables: {}", 'line 2: Entry 1 ("a"): "lables" is unknown: expected the keys id, identity'],
  ["f.json", '[{"id": "a",\n"labels": {"version": 1.10}}]', 'line 2: Entry 1 ("a"): "labels.version" is wrong'],
  ["f.yaml", "- id: a\n  events:\n  - name: e\n  - name: e", 'line 4: Entry 1 ("a"): "events[1].name" is wrong'],
  ["f.yaml", "- id: a\n  functions: [{name: f, parameters: {type: text}}]", 'schema of the function "f" is not usable'],
  ["f.yaml", "- id: a\n  status: {range: .inf}", "line 2: JSON has no number .inf"],
  ["f.yaml", "- id: a\n  status: &s {self: *s}", "line 2: *s must come after"],
])("refuses %s with %j", async (name, content, message) => {
  const error = await read(name, content).catch((thrown) => thrown);
  expect(error.code).toBe("invalid_argument");
  expect(error.message).toContain(`${name}, line `);
  expect(error.message).toContain(message);
});

test("what would be printed differently as a number stays text, unless a schema says number", async () => {
  const [device] = await read(
    "f.yaml",
    `- id: 007
  labels: { version: 1.10, floor: 3 }
  identity: { fw: 2.10, serial: 4e2, cores: 4 }
  status: { fw: 2.10, celsius: 21.5, target: 20.0 }
  functions:
    - name: f
      description: null
      parameters: { properties: { v: { enum: [2.9, 2.10] }, n: { type: number, default: 2.10 } } }`,
  );
  expect(device).toMatchObject({
    id: "007",
    labels: { version: "1.10", floor: "3" },
    identity: { fw: "2.10", serial: "4e2", cores: 4 },
    status: { fw: "2.10", celsius: 21.5, target: 20 },
    functions: {
      f: { description: undefined, params: { properties: { v: { enum: ["2.9", "2.10"] }, n: { default: 2.1 } } } },
    },
  });
  expect(warnings).toEqual([
    'line 4: 2.10 is kept as text. Write "2.10" to say so, or 2.1 for the number.',
    expect.stringMatching(/^line 8: 2.10 makes this param text/),
  ]);
});

test("a slip that many devices share is named once, at its own line, and warnings are bounded", async () => {
  const template = "t: &t\n  functions:\n    - name: eStop\n      parameters: { properties: { a: { minimun: 1 } } }";
  const entries = Array.from({ length: 30 }, (_, at) => `  - { <<: *t, id: d${at}, labels: { locaton: a } }`);
  await read("f.yaml", `${template}\nfleet:\n${entries.join("\n")}`);
  expect(warnings.slice(0, 4)).toEqual(
    [/^line 6: .*location\?/, /^line 3: An emergency stop/, /^line 4: .*minimum\?/, /^line 7: /].map((each) =>
      expect.stringMatching(each),
    ),
  );
  expect(warnings).toHaveLength(21);
});
