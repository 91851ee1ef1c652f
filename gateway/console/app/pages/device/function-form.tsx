import type { JSX } from "preact";
import { useState } from "preact/hooks";
import type { CapabilityRow, InvokeResult } from "../../../../../client/browser.ts";
import { useAction } from "../../lib/loading.ts";
import { fieldsOf, paramsFrom, type SchemaField } from "../../lib/schema-fields.ts";
import { useSession } from "../../lib/session.ts";
import { objectIn } from "../../lib/typed.ts";
import { actionFacts } from "../../parts/call-facts.tsx";
import { useConfirm } from "../../parts/confirm.tsx";
import { Choice, Field, Form } from "../../parts/fields.tsx";
import { Labels } from "../../parts/layout.tsx";
import { Outcome } from "../../parts/outcomes.tsx";
import { Problem } from "../../parts/states.tsx";
import { Value } from "../../parts/value.tsx";

function Param({
  field,
  value,
  onChange,
}: {
  field: SchemaField;
  value: string | undefined;
  onChange: (value: string) => void;
}): JSX.Element {
  const { name, kind, required, choices, usual, hint } = field;
  const common = { label: required ? name : `${name} (optional)`, value, onChange, required, hint };
  if (kind !== "choice")
    return <Field {...common} placeholder={usual} code={kind !== "text"} lines={kind === "json" ? 2 : undefined} />;
  return (
    <Choice
      {...common}
      choices={[
        ["", usual && `(${usual})`],
        ...choices.map((json): [string, string] => [json, json.replace(/^"(.*)"$/, "$1")]),
      ]}
    />
  );
}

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
  const fields = fieldsOf(parameters);
  const [typed, setTyped] = useState<ReadonlyMap<string, string>>(new Map());
  const [json, setJson] = useState("");
  const { run, data: result, error, busy } = useAction<InvokeResult | undefined>();
  const confirm = useConfirm([typed, json]);
  const invoke = async (): Promise<InvokeResult | undefined> => {
    const params = objectIn(fields ? paramsFrom(fields, typed) : json);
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
        <div class="fields">
          {fields?.map((field) => (
            <Param
              key={field.name}
              field={field}
              value={typed.get(field.name)}
              onChange={(value) => setTyped((earlier) => new Map(earlier).set(field.name, value))}
            />
          )) ?? (
            <Field
              label="Params (optional)"
              hint="A JSON object"
              placeholder="{}"
              code
              value={json}
              onChange={setJson}
            />
          )}
        </div>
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
