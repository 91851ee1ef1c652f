// A function's params, as a form made from its schema or as JSON. The JSON text is what is sent in both cases.
import type { JSX } from "preact";
import { useState } from "preact/hooks";
import type { JsonValue, RawJson } from "../../../../client/browser.ts";
import { checkTyped, fieldsOf, paramsFrom, type SchemaField, type Typed, typedFrom } from "../lib/schema-fields.ts";
import { objectIn } from "../lib/typed.ts";
import { Choice, Field } from "./fields.tsx";

interface Entry {
  json: string;
  asJson?: boolean;
  /** The texts that gave `json`, which may be half typed, and the fields that they were typed into. */
  form?: { typed: Typed; shape: string };
}

export interface Params {
  json: string;
  fields: SchemaField[] | undefined;
  /** Nothing if a form cannot show the params. */
  typed: Typed | undefined;
  asJson: boolean;
  type: (name: string, text: string) => void;
  set: (entry: Entry) => void;
  /** Throws if something is missing or mistyped. */
  read: () => RawJson | undefined;
}

export function useParams(schema: JsonValue | undefined, first = ""): Params {
  const [entry, set] = useState<Entry>({ json: first });
  const { json, form } = entry;
  const fields = fieldsOf(schema);
  const shape = JSON.stringify(fields);
  const typed = form && form.shape === shape ? form.typed : fields && typedFrom(fields, json);
  const asJson = entry.asJson === true || !typed;
  const type = (name: string, text: string): void => {
    const next = new Map(typed).set(name, text);
    set({ json: paramsFrom(fields!, next), form: { typed: next, shape } });
  };
  const read = (): RawJson | undefined => {
    if (!asJson) checkTyped(fields!, typed);
    return objectIn(json);
  };
  return { json, fields, typed, asJson, type, set, read };
}

function Param({ field, params }: { field: SchemaField; params: Params }): JSX.Element {
  const { name, kind, required, choices, usual, hint } = field;
  const common = {
    label: required ? name : `${name} (optional)`,
    value: params.typed?.get(name),
    onChange: (text: string) => params.type(name, text),
    required,
    hint,
  };
  const unset = usual && `default: ${usual}`;
  if (kind !== "choice")
    return <Field {...common} placeholder={unset} code={kind !== "text"} lines={kind === "json" ? 2 : undefined} />;
  const named = choices.map((json): [string, string] => [json, json.replace(/^"(.*)"$/, "$1")]);
  return <Choice {...common} choices={[["", unset], ...named]} />;
}

export function ParamsFields({ params }: { params: Params }): JSX.Element {
  const { json, fields, typed, asJson, set } = params;
  const names = fields?.map(({ name, required }) => (required ? name : `${name} (optional)`)).join(", ");
  return (
    <div class="params">
      {asJson ? (
        <Field
          label="Params"
          hint={names ? `A JSON object with ${names}.` : "A JSON object."}
          placeholder="{}"
          code
          lines={3}
          value={json}
          onChange={(text) => set({ json: text, asJson: true })}
        />
      ) : (
        <div class="fields">
          {fields?.map((field) => (
            <Param key={field.name} field={field} params={params} />
          ))}
          {fields?.length === 0 && <p class="muted">It declares no params.</p>}
        </div>
      )}
      {fields && (
        <button type="button" class="link" disabled={!typed} onClick={() => set({ json, asJson: !asJson })}>
          {!typed ? "The form cannot show these params" : asJson ? "Edit in the form" : "Edit as JSON"}
        </button>
      )}
    </div>
  );
}
