// The alert rules, as the chart installs them and as a plain file, under the real promtool.
import { readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { describe, expect, test } from "@jest/globals";
import { parse } from "yaml";
import { scratchFolders } from "../support/scratch.ts";
import { CHART, render, run } from "./tools.ts";

const folder = scratchFolders();
const ROLES = ["dispatcher", "registry", "gateway"];

/** promtool's notation for a sample a minute: `before` until minute 20, and then `after` until minute 40. */
const change = (before: string | number, after: string | number) => `${before}x19 ${after}x20`;
/** A counter that grows by `step` a minute from minute 20. */
const growing = (step: number) => `0x19 0+${step}x20`;

/** A healthy release, with two processes of each role. A series is written as `metric role/number labels`. */
const HEALTHY = {
  ...Object.fromEntries(ROLES.flatMap((role) => [0, 1].map((at) => [`ready ${role}/${at} role="${role}"`, "1x40"]))),
  "nats_connected dispatcher/0": "1x40",
  "outdated_services dispatcher/0": change(0, 2),
  'queue_depth dispatcher/0 queue="unstored_outcomes"': "0x24 500 0x15",
  'queue_depth dispatcher/0 queue="unstored_stops"': "0x40",
  'queue_depth dispatcher/0 queue="open_calls"': "900x40",
  'store_bytes registry/0 stream="operations"': "50x40",
  'store_budget_bytes registry/0 stream="operations"': "100x40",
  'store_bytes registry/0 stream="events"': "99x40",
  'store_budget_bytes registry/0 stream="events"': "100x40",
  'calls_total dispatcher/0 outcome="succeeded"': "0+100x40",
  'calls_total dispatcher/0 outcome="unknown"': "0+2x40",
  "attached_devices dispatcher/0": change(100, 10),
  "attached_devices dispatcher/1": change(100, 180),
  'fire_spread_seconds_bucket dispatcher/0 le="0.1"': "0+10x40",
  'fire_spread_seconds_bucket dispatcher/0 le="1"': "0+10x40",
  'fire_spread_seconds_bucket dispatcher/0 le="+Inf"': "0+10x40",
  'dropped_events_total dispatcher/0 place="device"': "3x40",
  "dropped_audit_records_total dispatcher/0": "0x40",
};

const ready = (role: string, ...values: (string | undefined)[]) =>
  Object.fromEntries(values.map((each, at) => [`ready ${role}/${at} role="${role}"`, each]));
/** A failed scrape and a removed target both end a series this way. */
const GONE = "1x19 stale";

/** What differs from HEALTHY, and the one alert that then fires at minute 30. */
const CASES: [string, Record<string, string | undefined>, string?][] = [
  ["all is well", {}],
  ...ROLES.flatMap((role): typeof CASES => {
    const alert = `FleetcallNo${role[0].toUpperCase()}${role.slice(1)}`;
    return [
      [`one ${role} is left`, ready(role, GONE)],
      [`no ${role} is ready`, ready(role, change(1, 0), change(1, 0)), alert],
      [`one ${role} is gone and one not ready`, ready(role, GONE, change(1, 0)), alert],
      [`every ${role} is gone`, ready(role, GONE, GONE), alert],
      [`no ${role} ever started`, ready(role, undefined, undefined), alert],
    ];
  }),
  ["the dispatchers have only just gone", ready("dispatcher", "1x29 0", "1x29 0")],
  ["an upgrade stalls", { "outdated_services dispatcher/0": "2x40" }, "FleetcallUpgradeUnfinished"],
  ["NATS is lost", { "nats_connected dispatcher/0": change(1, 0) }, "FleetcallLostNats"],
  ["writes pile up", { 'queue_depth dispatcher/0 queue="unstored_outcomes"': change(0, 500) }, "FleetcallCannotStore"],
  ["a stop waits", { 'queue_depth dispatcher/0 queue="unstored_stops"': change(0, 1) }, "FleetcallStopNotStored"],
  ["a stream fills", { 'store_bytes registry/0 stream="operations"': change(50, 70) }, "FleetcallStoreFilling"],
  ["calls go unanswered", { 'calls_total dispatcher/0 outcome="unknown"': growing(30) }, "FleetcallSilentDevices"],
  ["devices leave", { "attached_devices dispatcher/1": "100x40" }, "FleetcallDevicesLeft"],
  ["calls start apart", { 'fire_spread_seconds_bucket dispatcher/0 le="0.1"': "0x40" }, "FleetcallFiringApart"],
  ["events drop", { 'dropped_events_total dispatcher/0 place="device"': growing(1) }, "FleetcallDroppingRecords"],
  ["audit records drop", { "dropped_audit_records_total dispatcher/0": growing(1) }, "FleetcallDroppingRecords"],
];

/** With the labels that the Prometheus operator gives the targets of a ServiceMonitor. */
function scraped(all: Record<string, string | undefined>, namespace: string, release: string) {
  return Object.entries(all).flatMap(([key, values]) => {
    const [metric, instance, labels = ""] = key.split(" ");
    const target = `namespace="${namespace}",service="${release}-fleetcall-${instance.split("/")[0]}"`;
    return values ? { series: `fleetcall_${metric}{${target},instance="${instance}",${labels}}`, values } : [];
  });
}

const plain = parse(readFileSync(`${CHART}/files/alerts.yaml`, "utf8"));
const { objects } = await render({ monitoring: { rules: true, serviceMonitor: true } });

describe.each([
  ["the plain file", plain, []],
  [
    "the chart's rules, beside other releases",
    objects.find(({ kind }) => kind === "PrometheusRule").spec,
    [...scraped(HEALTHY, "other", "test"), ...scraped(HEALTHY, "fleet", "other")],
  ],
])("%s", (_, rules, others) => {
  test("each fault raises its alert and no other", async () => {
    const tests = CASES.map(([name, faults, alert]) => ({
      name,
      interval: "1m",
      input_series: [...scraped({ ...HEALTHY, ...faults }, "fleet", "test"), ...others],
      promql_expr_test: [
        {
          expr: 'count by (alertname) (ALERTS{alertstate="firing"})',
          eval_time: "30m",
          exp_samples: alert ? [{ labels: `{alertname="${alert}"}`, value: 1 }] : [],
        },
      ],
    }));
    const cwd = folder();
    writeFileSync(join(cwd, "rules.json"), JSON.stringify(rules));
    writeFileSync(join(cwd, "tests.json"), JSON.stringify({ rule_files: ["rules.json"], tests }));
    expect(await run("promtool", ["check", "rules", "rules.json"], { cwd })).toContain("SUCCESS");
    expect(await run("promtool", ["test", "rules", "tests.json"], { cwd })).toContain("SUCCESS");
  });

  test("every alert has a case", () => {
    const alerts = rules.groups.flatMap((group) => group.rules.map(({ alert }) => alert));
    expect(new Set(CASES.flatMap(([, , alert]) => alert ?? []))).toEqual(new Set(alerts));
  });
});
