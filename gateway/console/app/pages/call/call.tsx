import type { JSX } from "preact";
import { useEffect, useRef, useState } from "preact/hooks";
import { FleetError, type InvokeManyResult } from "../../../../../client/browser.ts";
import { counted, number } from "../../lib/format.ts";
import { useAction, useQuery } from "../../lib/loading.ts";
import { type Route, useAddressed } from "../../lib/route.ts";
import { useSession } from "../../lib/session.ts";
import { durationIn, textIn } from "../../lib/typed.ts";
import { useConfirm } from "../../parts/confirm.tsx";
import { Choice, Field } from "../../parts/fields.tsx";
import { Card, Heading } from "../../parts/layout.tsx";
import { Tally } from "../../parts/outcomes.tsx";
import { ParamsFields, useParams } from "../../parts/params.tsx";
import { isAboutSelector, SelectorBox } from "../../parts/selector-box.tsx";
import { Problem } from "../../parts/states.tsx";
import { Picker, usePicking } from "./picker.tsx";
import { conditionOf, send } from "./send.ts";
import { findTargets, type Targets } from "./targets.ts";

/** Such an error goes once the form is changed. Any other stays, since it may say that the call was sent. */
const isMistake = (error: Error | undefined): boolean =>
  error instanceof FleetError && error.code === "invalid_argument";

function Count({ targets }: { targets: Targets | undefined }): JSX.Element {
  if (!targets) return <p class="muted">Choose a function, and its targets are counted here.</p>;
  const { count, offline, queues, critical, passing, hint } = targets;
  return (
    <>
      <p class="figure">{counted(count, "target")}</p>
      {passing !== undefined && <p>Where holds for {number(passing)} of them, by their last status.</p>}
      {offline > 0 && (
        <p>
          {queues ? "Of these, queued:" : "Also matching:"}{" "}
          <span class="outcome warn">○ {number(offline)} offline</span>
        </p>
      )}
      {critical > 0 && (
        <p>
          <span class="label critical">safety:critical</span> You will be asked to confirm.
        </p>
      )}
      {count + offline === 0 && <p class="muted">{hint}</p>}
    </>
  );
}

export function CallPage({ route }: { route: Route }): JSX.Element {
  const { fleet, may } = useSession();
  const [draft, set] = useAddressed(route);
  const { selector = "", where, bindings } = draft;
  const picking = usePicking(draft);
  const { isOpen } = picking;
  const params = useParams(picking.chosen?.parameters, draft.params);
  // Params that may hold a secret stay out of the address, which the browser's history keeps.
  const hasSecret = useRef(false);
  hasSecret.current ||= params.fields?.some(({ secret }) => secret) === true;
  const shared = hasSecret.current ? "" : params.json;
  useEffect(() => set({ params: shared }), [shared]);
  const targets = useQuery(
    async (signal) =>
      isOpen
        ? undefined
        : findTargets(fleet, selector, { ...conditionOf(draft), queueForMs: durationIn(draft.queue_for) }, signal),
    [selector, where, bindings, draft.queue_for, isOpen],
    { everyMs: 2000, settleMs: 150 },
  );
  const sending = useAction<InvokeManyResult | undefined>();
  const form = JSON.stringify({ ...draft, params: params.json });
  const [tried, setTried] = useState<string>();
  const confirm = useConfirm([form]);
  const field = (name: string): { value: string | undefined; onChange: (value: string) => void } => ({
    value: draft[name],
    onChange: (value) => set({ [name]: value }),
  });
  const error = isOpen ? picking.error : targets.error;
  const whereFailure = error ? undefined : (isOpen ? picking : targets.data)?.whereFailure;
  const isOfSelector = isAboutSelector(error);
  const pick = (picked: string): void => {
    // One function's params must not reach another.
    if (picking.name !== undefined) params.set({ json: "" });
    set({ selector: picked, pick: "" });
  };
  const ownTimeout = picking.chosen?.timeout;
  const hasSome = (...names: string[]): true | undefined => names.some((name) => route.query[name]) || undefined;
  return (
    <>
      <Heading title="Call" note="Do one thing on everything that matches. Nothing is sent until you say so." />
      <SelectorBox
        value={selector}
        onChange={(text) => set({ selector: text, pick: "" })}
        placeholder="device(location:lab-A/*)"
        error={isOfSelector ? error : undefined}
      />
      <div class="columns">
        <Card>
          <Picker picking={picking} onPick={pick} />
          {!isOpen && <ParamsFields params={params} />}
          <Field
            label="Where"
            {...field("where")}
            code
            placeholder="status.battery > 30"
            hint="Each device decides by this from its live status."
          />
          <Field label="Bindings" {...field("bindings")} code placeholder="{}" hint="Values that where can read." />
          <div class="fields">
            <Field label="Fire in" {...field("fire_in")} placeholder="at once" />
            <Choice
              label="If late"
              {...field("on_late")}
              choices={[
                ["", "skip"],
                ["fire", "fire"],
              ]}
            />
            <Field label="Timeout" {...field("timeout")} placeholder={ownTimeout ? `${ownTimeout}s` : "default"} />
          </div>
          <details open={hasSome("max_concurrency", "max_failures", "queue_for")}>
            <summary>Roll out, or wait for offline devices</summary>
            <div class="fields">
              <Field label="At once" {...field("max_concurrency")} placeholder="all, 10 or 25%" />
              <Field label="Halt past failures" {...field("max_failures")} placeholder="never" />
              <Field label="Queue for" {...field("queue_for")} placeholder="10m" />
            </div>
          </details>
          {may("schedule") && (
            <details open={hasSome("every", "count")}>
              <summary>Repeat</summary>
              <div class="fields">
                <Field label="Every" {...field("every")} placeholder="5m" />
                <Field label="Runs" {...field("count")} placeholder="no limit" />
              </div>
            </details>
          )}
        </Card>
        <Card title="Targets">
          <div role="status">
            {error ? (
              <p class="muted">They cannot be counted.</p>
            ) : (
              <Count targets={isOpen ? undefined : targets.data} />
            )}
            {whereFailure && <p class="where-failure">{whereFailure}</p>}
          </div>
          <Problem error={isOfSelector ? undefined : error} />
          <Field label="Reason" {...field("reason")} hint="For the audit log." />
          <button
            class="solid wide"
            disabled={sending.busy || isOpen || isOfSelector}
            onClick={() => (setTried(form), sending.run(() => send(fleet, draft, params.read(), confirm)))}
          >
            {sending.busy ? "One moment…" : textIn(draft.every) ? "Make the schedule" : "Send"}
          </button>
          <Problem error={tried === form || !isMistake(sending.error) ? sending.error : undefined} />
          {sending.data && (
            <p>
              It was sent, but storage is down, so this is all that is kept:{" "}
              <Tally counts={sending.data.counts} offline={sending.data.offline} />
            </p>
          )}
        </Card>
      </div>
    </>
  );
}
