import { isWithin, type Period } from "../../core/query/period.ts";
import { EventRow } from "../../core/query/rows.ts";
import { matchesFilter } from "../../core/selector/match.ts";
import { subjects } from "../bus/subjects.ts";
import { eventMatcher } from "../events/filter.ts";
import { eventsIn, Repeats } from "../events/repeats.ts";
import { matchingDevices } from "./devices.ts";
import { CLOCK_SLACK_MS, rangeOf, retentionOf } from "./period.ts";
import { type Coverage, livenessOf, type Scan, visibleDevice } from "./scan.ts";

const NO_FIELDS = {};

/** `where` can name a built-in event, as a selector can. */
export async function scanEvents(scan: Scan, period: Period, where = ""): Promise<Coverage> {
  const { platform, principal, selector, pacer } = scan;
  const [log, subject] = [platform.store.events, subjects.events(principal.tenant)];
  const nowMs = platform.clock.now();
  const match = eventMatcher(platform, principal, selector, { isNamed: (name) => where.includes(name) });
  const { after, through } = await rangeOf(log, subject, period);
  const repeats = new Repeats(log, subject, after, (event) => match(event) !== undefined);
  let dropped = 0;
  for await (const page of after < through ? log.scan(subject, after) : []) {
    for (const entry of page.filter(({ sequence }) => sequence <= through)) {
      for (const event of eventsIn(entry)) {
        const pause = pacer.pause();
        if (pause) await pause;
        const found = match(event);
        // A device's clock can be ahead, but its event cannot be later than its storing.
        const atMs = event.emittedAtMs > entry.storedAtMs + CLOCK_SLACK_MS ? entry.storedAtMs : event.emittedAtMs;
        if (!found) {
          // What a device dropped had any name, so it counts whichever event reports it.
          const reporter = event.missedBefore > 0 && isWithin(period, atMs) && visibleDevice(scan, event.deviceId);
          if (reporter && matchesFilter(selector.device, reporter.id, reporter.labels)) dropped += event.missedBefore;
          continue;
        }
        if (after > 0 && repeats.needsLookBack(event, entry)) await repeats.lookBack(event, entry);
        if (repeats.isRepeat(event) || !isWithin(period, atMs)) continue;
        dropped += event.missedBefore;
        const { id, labels } = found;
        const known = visibleDevice(scan, id);
        const device = { id, labels, identity: known?.identity ?? NO_FIELDS, status: known?.status ?? NO_FIELDS };
        scan.add(new EventRow(device, livenessOf(known, nowMs), event, atMs));
      }
    }
    if (page.at(-1)!.sequence >= through) break;
  }
  const coverage = await retentionOf(scan, log, subject, period);
  if (dropped > 0) coverage.warnings.push(`Full buffers dropped ${dropped} events of these devices, of any name.`);
  const devices = matchingDevices({ ...scan, selector: { ...selector, member: undefined } });
  return { ...coverage, offline: devices.filter(({ online }) => !online).length };
}
