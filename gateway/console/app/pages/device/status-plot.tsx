import type { JSX } from "preact";
import { useEffect, useState } from "preact/hooks";
import type { DeviceStatus } from "../../../../../client/browser.ts";
import { brief, figure } from "../../lib/format.ts";
import { type Reading, type Readings, WINDOW_MS, withStatus } from "../../lib/readings.ts";
import { Card } from "../../parts/layout.tsx";

/** The line breaks where the device was offline or the tab was hidden. */
const GAP_MS = 5000;
const SHORTEST_SPAN_MS = 10_000;

function Line({
  name,
  readings,
  span,
}: {
  name: string;
  readings: readonly Reading[];
  span: [number, number];
}): JSX.Element {
  const values = readings.map(({ value }) => value);
  const [least, most] = [Math.min(...values), Math.max(...values)];
  const steps = readings.map(({ atMs, value }, at) => {
    const x = (100 * (atMs - span[0])) / (span[1] - span[0]);
    const y = most > least ? (100 * (most - value)) / (most - least) : 50;
    const isJoined = at > 0 && atMs - readings[at - 1]!.atMs < GAP_MS;
    return `${isJoined ? "L" : "M"}${x.toFixed(1)} ${y.toFixed(1)}h0`;
  });
  const range = most > least ? `${figure(least)} to ${figure(most)}` : "steady";
  return (
    <div class="trend">
      <span>
        <span class="muted">{brief(name, 60)}</span> <strong>{figure(values.at(-1)!)}</strong>
        <small class="muted">{range}</small>
      </span>
      <svg role="img" aria-label={`${name}: ${range}`} viewBox="0 0 100 100" preserveAspectRatio="none">
        <path d={steps.join("")} />
      </svg>
    </div>
  );
}

/** The control plane keeps no history of statuses, so this begins when the page is opened. */
export function StatusPlot({ device }: { device: DeviceStatus }): JSX.Element | null {
  const [{ readings, nowMs }, setState] = useState({ readings: new Map() as Readings, nowMs: 0 });
  useEffect(() => {
    const [status, atMs] = [device.online ? device.status : {}, performance.now()];
    setState((earlier) => ({ readings: withStatus(earlier.readings, status, atMs), nowMs: atMs }));
  }, [device]);
  if (readings.size === 0) return null;
  const fromMs = Math.min(nowMs - SHORTEST_SPAN_MS, ...[...readings.values()].map(([first]) => first!.atMs));
  return (
    <Card title="Live status">
      {[...readings].map(([name, each]) => (
        <Line key={name} name={name} readings={each} span={[fromMs, nowMs]} />
      ))}
      <small class="muted">Since this page was opened, for up to {WINDOW_MS / 60_000} minutes.</small>
    </Card>
  );
}
