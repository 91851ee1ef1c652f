import type { JSX } from "preact";
import { useState } from "preact/hooks";
import type { Approval } from "../../../../client/browser.ts";
import { stringifyJson } from "../../../../core/json.ts";
import { counted, number, when } from "../lib/format.ts";
import { useAction, useQuery } from "../lib/loading.ts";
import { href } from "../lib/route.ts";
import { useSession } from "../lib/session.ts";
import { askedIn, callFacts } from "../parts/call-facts.tsx";
import { useConfirm } from "../parts/confirm.tsx";
import { Card, Facts, Heading } from "../parts/layout.tsx";
import { Empty, Problem, Shown } from "../parts/states.tsx";

/** Whole, since an approval is for all of it. */
const json = (value: unknown): JSX.Element | undefined =>
  value === undefined ? undefined : <pre>{stringifyJson(value, 2)}</pre>;

function Request({ approval, onDecided }: { approval: Approval; onDecided: () => void }): JSX.Element {
  const { fleet, me, may } = useSession();
  const { run, busy, error } = useAction();
  const [reason, setReason] = useState("");
  const { correlation_id: id, caller, functions, selector, params, candidates, targets } = approval;
  const what = `${functions.join(", ")} on ${counted(candidates, "target")}`;
  const confirm = useConfirm();
  // The list moves as requests come and go, so a click alone could land on another one.
  const approve = async (): Promise<unknown> =>
    (await confirm({
      title: "Approve this call?",
      notes: [`${caller} calls ${what}.`],
      facts: callFacts({
        ...askedIn(await fleet.getOperation(id)),
        functions,
        selector,
        params: approval.params_text ?? params,
        targets: number(candidates),
      }),
      yes: "Approve it",
    })) && fleet.approvals.approve(id, { reason }).then(onDecided);
  const deviceIds = [...new Set(targets.map(({ device_id }) => device_id))];
  return (
    <Card title={what}>
      <Facts
        of={[
          ["Caller", caller],
          ["Function", <code>{functions.join(", ")}</code>],
          ["Params", approval.params_text ? <pre>{approval.params_text}</pre> : json(params)],
          ["The handler gets", json(approval.effective_params)],
          [
            "Targets",
            `${deviceIds.join(", ")}${candidates > targets.length ? `, and ${number(candidates - targets.length)} more` : ""}`,
          ],
          ["Where", approval.where && <code>{approval.where}</code>],
          ["Bindings", json(approval.bindings)],
          ["Firing time", approval.fire_at && when(approval.fire_at)],
          ["The caller says", approval.reason],
          ["Rule", approval.message ? `${approval.rule}: ${approval.message}` : approval.rule],
          ["Expires", when(approval.expires_at)],
          ["Operation", <a href={href(`operations/${id}`)}>{id}</a>],
        ]}
      />
      <Problem error={error} />
      {may("approve") && (
        <div class="row end">
          {caller === me.name && <span class="muted">Another operator must approve your own call.</span>}
          <input
            aria-label="Reason"
            placeholder="Reason (optional)"
            value={reason}
            onInput={(event) => setReason(event.currentTarget.value)}
          />
          <button disabled={busy} onClick={() => run(() => fleet.approvals.reject(id, { reason }).then(onDecided))}>
            Reject
          </button>
          <button class="danger" disabled={busy || caller === me.name} onClick={() => run(approve)}>
            Approve
          </button>
        </div>
      )}
    </Card>
  );
}

export function ApprovalsPage(): JSX.Element {
  const { fleet } = useSession();
  const listed = useQuery((signal) => fleet.approvals.list({ signal }), [], { everyMs: 2000 });
  return (
    <>
      <Heading title="Approvals" note="Calls that a rule has made wait. Nothing of them has been sent." />
      <Shown from={listed}>
        {({ approvals, more }) =>
          approvals.length === 0 ? (
            <Empty title="No call waits for approval" />
          ) : (
            <div class="requests">
              {approvals.map((each) => (
                <Request key={each.correlation_id} approval={each} onDecided={listed.reload} />
              ))}
              {more && <p class="muted">{number(more)} more wait behind these.</p>}
            </div>
          )
        }
      </Shown>
    </>
  );
}
