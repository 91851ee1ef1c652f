import type { JSX } from "preact";
import type { CapabilityRow, InvokeResult } from "../../../../../client/browser.ts";
import { useAction } from "../../lib/loading.ts";
import { useSession } from "../../lib/session.ts";
import { actionFacts } from "../../parts/call-facts.tsx";
import { useConfirm } from "../../parts/confirm.tsx";
import { Form } from "../../parts/fields.tsx";
import { Labels } from "../../parts/layout.tsx";
import { Outcome } from "../../parts/outcomes.tsx";
import { ParamsFields, useParams } from "../../parts/params.tsx";
import { Problem } from "../../parts/states.tsx";
import { Value } from "../../parts/value.tsx";

export function FunctionForm({
  row,
  online,
  onCalled,
}: {
  row: CapabilityRow;
  online: boolean;
  onCalled: () => void;
}): JSX.Element {
  const { fleet, may } = useSession();
  const { device_id, name, description, parameters, labels } = row;
  const entered = useParams(parameters);
  const { run, data: result, error, busy } = useAction<InvokeResult | undefined>();
  const confirm = useConfirm([entered.json]);
  const invoke = async (): Promise<InvokeResult | undefined> => {
    const params = entered.read();
    const isCritical = [labels?.safety].flat().includes("critical");
    const selector = `device(${device_id}).function(${name})`;
    const question = {
      title: `Call ${name} on ${device_id}?`,
      notes: ["This function is labelled safety:critical."],
      facts: actionFacts({ functions: [name], selector, params: params ?? {}, targets: "1" }),
      yes: "Call it",
    };
    if (isCritical && !(await confirm(question))) return;
    return fleet.invoke(selector, params).finally(onCalled);
  };
  return (
    <details class="function">
      <summary>
        <code>{name}</code> <span class="muted">{description}</span> <Labels labels={labels} />
      </summary>
      <Form label={name} onSubmit={() => run(invoke)}>
        <ParamsFields params={entered} />
        <div class="row">
          {may("call") ? (
            <button class="solid" disabled={busy || !online}>
              {busy ? "Calling…" : "Call"}
            </button>
          ) : (
            <span class="muted">Your token cannot call functions.</span>
          )}
          <span role="status">{result && <Outcome of={result.success ? "succeeded" : result.outcome} />}</span>
        </div>
        <Problem error={error} />
        {result && <Value of={result.success ? result.result : result.error.message} />}
      </Form>
    </details>
  );
}
