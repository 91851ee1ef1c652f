import type { ComponentChildren, JSX } from "preact";

interface FieldProps {
  label: string;
  value: string | undefined;
  onChange: (value: string) => void;
  placeholder?: string;
  hint?: string;
  required?: boolean;
}

export const PLAIN_TYPING = { autocomplete: "off", autocapitalize: "off", spellcheck: false } as const;

function Labelled({
  label,
  hint,
  children,
}: Pick<FieldProps, "label" | "hint"> & { children: ComponentChildren }): JSX.Element {
  return (
    <div class="field">
      <label>
        <span>{label}</span>
        {children}
      </label>
      {hint && <small class="muted">{hint}</small>}
    </div>
  );
}

export function Field({
  value = "",
  onChange,
  lines,
  code,
  placeholder,
  required,
  secret,
  ...named
}: FieldProps & { lines?: number; code?: boolean; secret?: boolean }): JSX.Element {
  const common = { ...PLAIN_TYPING, value, placeholder, required, class: code ? "code" : undefined };
  return (
    <Labelled {...named}>
      {lines ? (
        <textarea {...common} rows={lines} onInput={(event) => onChange(event.currentTarget.value)} />
      ) : secret ? (
        <input {...common} type="password" onInput={(event) => onChange(event.currentTarget.value)} />
      ) : (
        <input {...common} onInput={(event) => onChange(event.currentTarget.value)} />
      )}
    </Labelled>
  );
}

/** Each choice is a value, or a value with its words. */
export function Choice({
  value = "",
  onChange,
  choices,
  required,
  ...named
}: FieldProps & { choices: readonly (string | [string, string])[] }): JSX.Element {
  return (
    <Labelled {...named}>
      <select value={value} required={required} onChange={(event) => onChange(event.currentTarget.value)}>
        {choices.map((choice) => {
          const [each, words] = typeof choice === "string" ? [choice, choice] : choice;
          return (
            <option key={each} value={each}>
              {words}
            </option>
          );
        })}
      </select>
    </Labelled>
  );
}

export function Tick({
  label,
  checked,
  disabled,
  onChange,
}: {
  label: string;
  checked: boolean;
  disabled?: boolean;
  onChange: (checked: boolean) => void;
}): JSX.Element {
  return (
    <label class="tick">
      <input
        type="checkbox"
        checked={checked}
        disabled={disabled}
        onChange={(event) => onChange(event.currentTarget.checked)}
      />
      {label}
    </label>
  );
}

export function Form({
  onSubmit,
  children,
  label,
}: {
  onSubmit: () => void;
  children: ComponentChildren;
  label?: string;
}): JSX.Element {
  return (
    <form aria-label={label} onSubmit={(event) => (event.preventDefault(), onSubmit())}>
      {children}
    </form>
  );
}
