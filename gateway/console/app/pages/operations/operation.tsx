import type { JSX } from "preact";
import { useState } from "preact/hooks";
import { brief, counted, when } from "../../lib/format.ts";
import { useAction, useQuery } from "../../lib/loading.ts";
import { href, type Route } from "../../lib/route.ts";
import { useSession } from "../../lib/session.ts";
import { askedIn, callFacts } from "../../parts/call-facts.tsx";
import { Card, Facts, Heading } from "../../parts/layout.tsx";
import { Outcome, Tally } from "../../parts/outcomes.tsx";
import { Problem, Shown } from "../../parts/states.tsx";
import { type Account, keyOf, useAccount } from "./account.ts";
import { Again } from "./again.tsx";
import { FiringPlot } from "./firing-plot.tsx";
import { Grid } from "./grid.tsx";
import { OperationList } from "./list.tsx";
import { Detail, TargetTable } from "./targets.tsx";

function TargetGrid({ rows }: Pick<Account, "rows">): JSX.Element {
  const [picked, pick] = useState("");
  const row = picked ? rows.find((each) => keyOf(each) === picked) : undefined;
  return (
    <Card title={counted(rows.length, "target")}>
      <Grid rows={rows} onPick={pick} />
      {row && (
        <div class="picked">
          <p>
            <a href={href(`device/${row.device_id}`)}>{row.device_id}</a> <Outcome of={row.outcome} />
          </p>
          <Detail row={row} />
        </div>
      )}
    </Card>
  );
}

function Results({ account }: { account: Account }): JSX.Element {
  const { rows, counts, offline, offline_devices, ignored_params } = account;
  const { without_function = 0, without_function_devices = [] } = account;
  return (
    <Card title="Results">
      <p role="status">
        <Tally counts={counts} offline={offline} />
      </p>
      {offline > 0 && (
        <p class="muted">
          Offline, and not called: {offline_devices.join(", ")}
          {offline > offline_devices.length && ", …"}
        </p>
      )}
      {without_function > 0 && (
        <p class="muted">
          Without such a function, and not called: {without_function_devices.join(", ")}
          {without_function > without_function_devices.length && ", …"}
        </p>
      )}
      {ignored_params && <p class="muted">Not among the function's params: {ignored_params.join(", ")}</p>}
      {account.awaiting_approval && (
        <p>
          The rule {account.awaiting_approval.rule} asks for <a href={href("approvals")}>approval</a>. Nothing has been
          sent.
        </p>
      )}
      <TargetTable rows={rows} />
    </Card>
  );
}

function OperationPage({ id }: { id: string }): JSX.Element {
  const { fleet, may, me } = useSession();
  const loaded = useAccount(fleet, id);
  const asked = useQuery((signal) => fleet.getOperation(id, { signal }), [id]).data;
  const [cancelling, repeating] = [useAction(), useAction()];
  const account = loaded.data;
  const mayCancel = may("cancel_any") || (may("cancel") && account?.caller === me.name);
  const state =
    account && (account.cancelled ? "Cancelled" : account.halted ? "Halted" : account.done ? "Finished" : "Running");
  const note = account && (
    <>
      <code>{brief(account.selector, 200)}</code>
      {asked?.reason && <span class="reason">Reason: {asked.reason}</span>}
    </>
  );
  return (
    <>
      <Heading title={asked?.function || "Operation"} note={note}>
        {account && asked?.params !== undefined && account.done && may("call") && (
          <Again account={account} asked={asked} action={repeating} />
        )}
        <a class="button" href={href("query", { from: "results", of: id })}>
          Query the results
        </a>
        {account && mayCancel && (!account.done || account.counts.unknown) && !account.cancelled && (
          <button class="danger" disabled={cancelling.busy} onClick={() => cancelling.run(() => fleet.cancel(id))}>
            Cancel
          </button>
        )}
      </Heading>
      <Problem error={cancelling.error ?? repeating.error} />
      <Shown from={loaded}>
        {(shown) => (
          <div class="columns">
            <Results account={shown} />
            <div>
              <Card title="The call">
                <Facts
                  of={[
                    ["State", state],
                    ["Started", asked && `${when(asked.created_at)} by ${shown.caller}`],
                    ["Among", shown.among && <a href={href(`operations/${shown.among}`)}>{shown.among}</a>],
                    ...(asked ? callFacts(askedIn(asked)) : []),
                    ["Id", <code>{id}</code>],
                  ]}
                />
              </Card>
              <TargetGrid rows={shown.rows} />
              {shown.fire_at !== undefined && (
                <Card title="Firing times, in ms">
                  <FiringPlot rows={shown.rows} fireAt={shown.fire_at} />
                </Card>
              )}
            </div>
          </div>
        )}
      </Shown>
    </>
  );
}

export function OperationsPage({ route: { id } }: { route: Route }): JSX.Element {
  return id ? <OperationPage id={id} /> : <OperationList />;
}
