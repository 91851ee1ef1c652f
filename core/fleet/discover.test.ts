import { describe, expect, test } from "@jest/globals";
import { DEFAULT_LIMITS } from "../limits.ts";
import { compilePredicate } from "../predicate/predicate.ts";
import { parseSelector } from "../selector/parse.ts";
import { discover } from "./discover.ts";
import { FleetIndex } from "./fleet-index.ts";
import { hintFor } from "./hint.ts";
import { labelOverview, labelValues } from "./labels.ts";
import { resolveTargets } from "./resolve.ts";

const parse = (text) => parseSelector(text, DEFAULT_LIMITS);
const labelled = (labels = {}) => new Map(Object.entries(labels));
const arm = [
  { name: "estop", labels: labelled({ safety: "critical" }) },
  { name: "grip_close", labels: labelled() },
];

function indexOf(devices) {
  const index = new FleetIndex();
  for (const { labels, ...rest } of devices) {
    index.put({ functions: [], events: [], online: true, labels: labelled(labels), ...rest });
  }
  return index;
}

const index = indexOf([
  { id: "robot-2", labels: { category: "robot", location: "lab-A/2" }, functions: arm },
  { id: "robot-1", labels: { category: "robot", location: "lab-A/1" }, functions: arm },
  { id: "robot-3", labels: { category: "robot", location: "depot" }, functions: arm, online: false },
  {
    id: "cam-1",
    labels: { category: "camera", location: "bay (old)/1" },
    events: [{ name: "tick", labels: labelled() }],
  },
  {
    id: "vault-1",
    labels: { secret: "gold", location: "cellar" },
    functions: [{ name: "unlock", labels: labelled() }],
  },
  { id: "vault-2", online: false },
]);
const visible = ({ id }) => !id.startsWith("vault");
const names = (rows) => rows.map(({ device, capability }) => `${device.id} ${capability?.name ?? ""}`.trim());
const find = (text, options, within = index) =>
  discover(within, { selector: parse(text), includeOffline: false, offset: 0, limit: 200, ...options });

describe("resolveTargets", () => {
  test("parts the visible targets by whether they are online", () => {
    const { online, offline } = resolveTargets(index, parse("function(*)"), visible);
    expect(names(online)).toEqual(["robot-1 estop", "robot-1 grip_close", "robot-2 estop", "robot-2 grip_close"]);
    expect(names(offline)).toEqual(["robot-3 estop", "robot-3 grip_close"]);
  });

  test("reads online when it is asked", () => {
    const fleet = indexOf([{ id: "a", functions: arm }]);
    fleet.get("a").online = false;
    expect(names(resolveTargets(fleet, parse("function(estop)")).offline)).toEqual(["a estop"]);
  });

  test.each([
    ["device(cam-1).event(*)", ["cam-1 tick"]],
    ["device(cam-1).event([tick,device_online])", ["cam-1 device_online", "cam-1 tick"]],
    ["device(cam-1).function(device_online)", []],
    ["device(cam-1)", []],
  ])("%s names %j", (text, expected) => {
    expect(names(resolveTargets(index, parse(text)).online)).toEqual(expected);
  });
});

describe("discover", () => {
  test("pages through the functions of online and offline devices, and counts them all", () => {
    const page = find("function(*)", { includeOffline: true, visible, offset: 3, limit: 2 });
    expect(names(page.rows)).toEqual(["robot-2 grip_close", "robot-3 estop"]);
    expect(page).toMatchObject({ matched: 6, nextOffset: 5, histogram: [{ values: [{ count: 3 }] }] });
  });

  test("asks where once for each device that is left, and counts its errors", () => {
    const asked = [];
    const where = ({ id }) => (asked.push(id), id === "robot-1" ? { matched: true } : { matched: false, error: "No." });
    expect(find("function(*)", { where, visible })).toMatchObject({
      matched: 2,
      predicateErrors: 1,
      hint: "where could not be evaluated on 1 device, such as robot-2: No.",
    });
    expect(asked).toEqual(["robot-1", "robot-2"]);
  });

  test.each([
    ['fw == "2.10"', "robot-2: fw is the number 2.1"],
    ["state == idle", 'as in state == "idle".'],
    ["location == lab-A", 'as in location == "lab-A".'],
    ["device_id != robot-001", 'as in device_id != "robot-001".'],
  ])("shows the most telling error of %s", (text, error) => {
    const statusOf = ({ id }) => (id === "robot-2" ? { fw: 2.1, state: "idle" } : {});
    const where = (device) =>
      compilePredicate(text, DEFAULT_LIMITS).evaluate({
        device: { ...device, identity: {}, status: statusOf(device) },
      });
    expect(find("device(robot-*)", { where }).hint).toContain(error);
  });

  test("a path without quotes is not only called a division", () => {
    expect(() => compilePredicate("location == lab-A/zone1", DEFAULT_LIMITS)).toThrow('location == "lab-A/zone1"');
  });

  test("says when where is the reason for no match", () => {
    expect(find("device(robot-*)", { where: () => ({ matched: false, error: "No." }) }).hint).toMatch(
      /matches 2 devices.*evaluated on 2/,
    );
  });

  test.each([{ offset: -1 }, { offset: 0.5 }, { limit: 0 }, { limit: NaN }])("refuses %p", (options) => {
    expect(() => find("device(*)", options)).toThrow(expect.objectContaining({ code: "invalid_argument" }));
  });

  const large = indexOf(
    Array.from({ length: 1200 }, (_, n) => ({
      id: `d${1000 + n}`,
      labels: { serial: n < 1198 ? `s${9999 - n}` : "twin", tags: ["x", "x"], none: [] },
      functions: arm,
    })),
  );

  test("cuts a page at 1000 rows and a histogram at 20 values", () => {
    const { rows, nextOffset, histogram } = find("device(*)", { limit: 5000 }, large);
    expect([rows.length, nextOffset]).toEqual([1000, 1000]);
    const singles = Array.from({ length: 19 }, (_, n) => ({ value: `s${8802 + n}`, count: 1 }));
    expect(histogram).toEqual([
      { key: "serial", values: [{ value: "twin", count: 2 }, ...singles], more: 1179, multivalued: false },
      { key: "tags", values: [{ value: "x", count: 1200 }], more: 0, multivalued: true, uniqueDevices: 1200 },
    ]);
  });

  test.each([
    ["device(d100[0-4])", true],
    ["device(d100[0-5])", false],
    ["device(d10[01]?).function(estop)", true],
    ["device([d10[01]?,d1020]).function(estop)", false],
  ])("%s carries schemas: %s", (text, withSchemas) => {
    expect(find(text, { limit: 1 }, large).withSchemas).toBe(withSchemas);
  });
});

describe("labels", () => {
  test("count only what is online and visible", () => {
    const overview = labelOverview(index, visible);
    expect(overview).toMatchObject({ totalDevices: 3, totalFunctions: 4, totalEvents: 1 });
    expect(overview.deviceKeys.map(({ key }) => key)).toEqual(["category", "location"]);
    const { values } = labelValues(index, { key: "device.location", offset: 0, limit: 50, visible });
    expect(values.map(({ value }) => value)).toEqual(["bay (old)/1", "lab-A/1", "lab-A/2"]);
  });

  test("an axis without a key is refused", () => {
    expect(() => labelValues(index, { key: "device.", offset: 0, limit: 1 })).toThrow("Write device.KEY");
  });
});

describe("hints", () => {
  test.each([
    ["device(catgory:robot)", 'No device has the label "catgory". Did you mean category?'],
    ["device(category:camra)", "Did you mean category:camera?"],
    ["device(category:Camera)", "Did you mean category:camera? Matching is case-sensitive."],
    ["device(location:LAB-a/*)", "Did you mean location:lab-A/*? Matching is case-sensitive."],
    ["device(category:robot, location:lab-A)", "Did you mean location:lab-A/*?"],
    ["device(location:lab-A/1/*)", "Did you mean location:lab-A/1?"],
    ['device(location:"bay (old)")', 'Did you mean location:"bay (old)/*"?'],
    ["device(robit-*)", "Did you mean robot-*?"],
    ["device(cam1).function(*)", "Did you mean cam-1?"],
    ["device(camera)", "Did you mean category:camera?"],
    ["device(category=robot)", "Did you mean category:robot?"],
    ["function(e_stop)", "No function has such a name. Did you mean estop?"],
    ["device(robot-1).function(safety:critcal)", "Did you mean safety:critical?"],
    ["event(Tick)", "Did you mean tick?"],
    ["device(location:depot).function(estop)", "1 matching device is offline: robot-3."],
  ])("%s", (text, hint) => {
    expect(find(text)).toMatchObject({ matched: 0, hint: expect.stringContaining(hint) });
  });

  test.each(["device(robot-1)", "device(zzzzzz)", "device(cam-1).function(estop)", "device(!*)"])(
    "%s has none",
    (text) => expect(hintFor(index, parse(text))).toBeUndefined(),
  );

  test.each([
    "device(vault1)",
    "device(secrt:*)",
    "device(location:celar)",
    "device(gold)",
    "function(unlok)",
    "device(vault-2)",
  ])("%s reveals nothing that is hidden", (text) => {
    expect(find(text).hint).toBeDefined();
    expect(find(text, { visible }).hint).toBeUndefined();
  });

  test("a label with control characters is not suggested", () => {
    expect(hintFor(indexOf([{ id: "a", labels: { k: "value\u001b" } }]), parse("device(k:value)"))).toBeUndefined();
  });
});
