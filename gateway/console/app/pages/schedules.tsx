import type { JSX } from "preact";
import type { Schedule } from "../../../../client/browser.ts";
import { brief, duration, number, when } from "../lib/format.ts";
import { useAction, useQuery } from "../lib/loading.ts";
import { href, type Route } from "../lib/route.ts";
import { useSession } from "../lib/session.ts";
import { actionFacts } from "../parts/call-facts.tsx";
import { useConfirm } from "../parts/confirm.tsx";
import { Card, Facts, Heading, Table } from "../parts/layout.tsx";
import { Tally } from "../parts/outcomes.tsx";
import { Empty, Problem, Shown } from "../parts/states.tsx";

const ENDINGS = {
  until: "ended at its time",
  count: "ended at its count",
  until_where: "ended by its condition",
  cancelled: "cancelled",
  token_ended: "ended with its token",
  after_cancelled: "cancelled with the one before it",
};

const rhythm = ({ cron, time_zone, every = 0 }: Schedule): string =>
  cron ? `${cron} (${time_zone})` : `every ${duration(every * 1000)}`;

function stateOf({ state, end_reason, next_at }: Schedule): string {
  if (end_reason) return ENDINGS[end_reason];
  return state === "waiting" ? "waits for another" : next_at ? `next at ${when(next_at)}` : "finishing";
}

function ScheduleList(): JSX.Element {
  const { fleet, may } = useSession();
  const listed = useQuery((signal) => fleet.schedules.list({ includeEnded: true, signal }), [], { everyMs: 2000 });
  return (
    <>
      <Heading title="Schedules" note="Calls that repeat by themselves.">
        {may("schedule") && (
          <a class="button" href={href("call", { every: "5m" })}>
            New schedule
          </a>
        )}
      </Heading>
      <Shown from={listed}>
        {({ schedules }) =>
          schedules.length === 0 ? (
            <Empty title="No schedules" />
          ) : (
            <Card>
              <Table
                headings={["Call", "When", "State", "Runs", "Last run", "By"]}
                rows={schedules
                  .toSorted((one, other) => Number(one.state === "ended") - Number(other.state === "ended"))
                  .map((each) => [
                    each.schedule_id,
                    <a class="code" href={href(`schedules/${each.schedule_id}`)}>
                      {brief(each.selector, 100)}
                    </a>,
                    rhythm(each),
                    stateOf(each),
                    number(each.runs),
                    each.last_error ? (
                      <span class="outcome bad">✕ {each.last_error.code}</span>
                    ) : (
                      each.recent[0] && <Tally counts={each.recent[0].counts} />
                    ),
                    each.caller,
                  ])}
              />
            </Card>
          )
        }
      </Shown>
    </>
  );
}

function SchedulePage({ id }: { id: string }): JSX.Element {
  const { fleet, may, me } = useSession();
  const loaded = useQuery((signal) => fleet.schedules.get(id, { signal }), [id], { everyMs: 1000 });
  const { run, busy, error } = useAction();
  const { data } = loaded;
  const confirm = useConfirm();
  const cancel = async (schedule: Schedule): Promise<unknown> =>
    (await confirm({
      title: "Cancel this schedule?",
      notes: ["It starts no more operations. One that is running goes on."],
      facts: [...actionFacts({ selector: schedule.selector, params: schedule.params }), ["When", rhythm(schedule)]],
      yes: "Cancel it",
    })) && fleet.schedules.cancel(id).then(loaded.reload);
  const mayCancel =
    data && data.state !== "ended" && (may("cancel_any") || (may("schedule") && data.caller === me.name));
  return (
    <>
      <Heading title="Schedule" note={data && <code>{brief(data.selector, 200)}</code>}>
        {mayCancel && (
          <button class="danger" disabled={busy} onClick={() => run(() => cancel(data))}>
            Cancel
          </button>
        )}
      </Heading>
      <Problem error={error} />
      <Shown from={loaded}>
        {(each) => (
          <div class="columns">
            <Card title="Latest runs">
              {each.last_error && <Problem error={new Error(each.last_error.message)} />}
              {each.recent.length === 0 ? (
                <Empty title="It has not run yet" />
              ) : (
                <Table
                  headings={["Due", "Outcomes"]}
                  rows={each.recent.map(({ correlation_id, due_at, counts }) => [
                    correlation_id,
                    <a href={href(`operations/${correlation_id}`)}>{when(due_at)}</a>,
                    Object.keys(counts).length > 0 ? (
                      <Tally counts={counts} />
                    ) : (
                      <span class="muted">not yet known</span>
                    ),
                  ])}
                />
              )}
            </Card>
            <Card title="The schedule">
              <Facts
                of={[
                  ["State", stateOf(each)],
                  ["When", rhythm(each)],
                  ["Runs", `${number(each.runs)}${each.count ? ` of ${number(each.count)}` : ""}`],
                  ["Skipped", each.skipped],
                  ["Refused", each.refused],
                  ["Until", each.until && when(each.until)],
                  ["Ends once", each.until_where && <code>{each.until_where}</code>],
                  ["After", each.after && <a href={href(`schedules/${each.after}`)}>{each.after}</a>],
                  ["Params", each.params !== undefined && <code>{brief(each.params, 400)}</code>],
                  ["Where", each.where && <code>{each.where}</code>],
                  ["By", each.caller],
                ]}
              />
            </Card>
          </div>
        )}
      </Shown>
    </>
  );
}

export function SchedulesPage({ route: { id } }: { route: Route }): JSX.Element {
  return id ? <SchedulePage id={id} /> : <ScheduleList />;
}
