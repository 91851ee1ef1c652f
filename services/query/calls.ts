import { functionOf } from "../../core/device.ts";
import { checkFormat } from "../../core/format.ts";
import { TargetList } from "../../core/operation/target-list.ts";
import type { Value } from "../../core/predicate/values.ts";
import { CallRow, countsOf } from "../../core/query/call-row.ts";
import { isWithin, type Period } from "../../core/query/period.ts";
import { matchesFilter } from "../../core/selector/match.ts";
import { decode } from "../../core/wire.ts";
import { CallBatchSchema, type CallRecord } from "../../proto/gen/fleetcall/store/v1/calls_pb.ts";
import { subjects } from "../bus/subjects.ts";
import type { OperationFinder } from "../operations/finder.ts";
import type { RecentCalls } from "../operations/recent-calls.ts";
import { rangeOf, retentionOf } from "./period.ts";
import { type Coverage, type Scan, unknownDevice, visibleDevice } from "./scan.ts";

/** The streams of a new store are all made within this time. */
const SET_UP_MS = 60_000;

export interface CallsToRead {
  readonly period: Period;
  /** Whether a row's counts are needed to filter, group or sort it. Otherwise they are read only for the page. */
  readonly countsFirst: boolean;
}

/** Reads the history of calls, and the logs of its operations where the history does not say enough. */
export class CallScan {
  private undecided = 0;

  constructor(
    private readonly scan: Scan,
    private readonly finder: OperationFinder,
    private readonly recent: RecentCalls,
  ) {}

  async read({ period, countsFirst }: CallsToRead): Promise<Coverage> {
    const { platform, principal, pacer } = this.scan;
    const [log, subject] = [platform.store.calls, subjects.calls(principal.tenant)];
    const isCurrent = await this.recent.stored(principal.tenant);
    const { after, through } = await rangeOf(log, subject, period);
    let dropped = 0;
    for await (const page of after < through ? log.scan(subject, after) : []) {
      for (const { bytes } of page.filter(({ sequence }) => sequence <= through)) {
        for (const record of checkFormat(decode(CallBatchSchema, bytes), "The history of calls").records) {
          const pause = pacer.pause();
          if (pause) await pause;
          dropped += record.missedBefore;
          if (record.caller === "" || !principal.mayRead(record) || !isWithin(period, record.atMs)) continue;
          if (!(this.matchesFirstTargets(record) ?? (await this.matchesOtherTargets(record)))) continue;
          const row = new CallRow(record, principal.may("call"), this.readCounts);
          if (countsFirst) await row.complete?.();
          this.scan.add(row);
        }
      }
      if (page.at(-1)!.sequence >= through) break;
    }
    const coverage = await retentionOf(this.scan, log, subject, period, await this.beginning());
    const { narrowed } = principal.grants;
    const warnings = [
      narrowed && "This token is narrowed, so it sees only its own calls.",
      !isCurrent && "Not every dispatcher has stored its latest calls, so those may be missing.",
      dropped > 0 && `${narrowed ? "Some" : dropped} calls were not recorded, because storage was away for too long.`,
      this.undecided > 0 && `${this.undecided} operations are left out, since their targets are not stored any more.`,
    ];
    return { ...coverage, warnings: [...coverage.warnings, ...warnings.filter((each) => each !== false)] };
  }

  /** By the labels that the device has now. */
  private matches(id: string, name: string): boolean {
    const { device: filter, member } = this.scan.selector;
    const known = visibleDevice(this.scan, id);
    if (!matchesFilter(filter, id, (known ?? unknownDevice(id)).labels)) return false;
    return !member || matchesFilter(member.filter, name, functionOf(known, name).labels);
  }

  /** Nothing if it depends on the targets that the record does not list. */
  private matchesFirstTargets({ firstTargets, targets, function: names }: CallRecord): boolean | undefined {
    const { device, member } = this.scan.selector;
    if (!member && device.terms.length === 0) return true;
    if (firstTargets.some((target) => this.matches(target.deviceId, target.function))) return true;
    const byName = member && { ...member.filter, terms: member.filter.terms.filter(({ key }) => key === undefined) };
    const mayMatch =
      !byName || names.endsWith("…") || names.split(",").some((name) => matchesFilter(byName, name, new Map()));
    return mayMatch && targets > firstTargets.length ? undefined : false;
  }

  private async matchesOtherTargets({ correlationId, firstTargets }: CallRecord): Promise<boolean> {
    const started = await this.finder.startOf(this.scan.principal.tenant, correlationId);
    if (!started) this.undecided++;
    const targets = started && new TargetList(started);
    for (let at = firstTargets.length; targets && at < targets.size; at++) {
      if (this.matches(targets.deviceOf(at), targets.functionOf(at))) return true;
      const pause = this.scan.pacer.pause();
      if (pause) await pause;
    }
    return false;
  }

  private readonly readCounts = async (correlationId: string): Promise<Value | undefined> => {
    const reader = await this.finder.find(this.scan.principal, correlationId);
    await reader?.seek("", this.scan.pacer.signal).finally(() => reader.close());
    return reader && countsOf(reader.state.counts, reader.state.started.offline);
  };

  /** In a store that an earlier release made, the history begins with the upgrade. */
  private async beginning(): Promise<number | undefined> {
    const { platform, principal } = this.scan;
    const { calls, audit } = platform.store;
    const [firstCall, firstAudited] = await Promise.all([
      calls.stream.next(subjects.calls(principal.tenant), 0),
      audit.stream.next(subjects.audit(principal.tenant), 0),
    ]);
    const madeAtMs = Math.min(Date.parse(calls.stream.info?.created ?? ""), firstCall?.storedAtMs ?? Infinity);
    return firstAudited && firstAudited.storedAtMs < madeAtMs - SET_UP_MS ? madeAtMs : undefined;
  }
}
