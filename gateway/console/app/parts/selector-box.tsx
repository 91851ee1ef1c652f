import type { JSX } from "preact";
import { useId, useRef, useState } from "preact/hooks";
import { FleetError } from "../../../../client/browser.ts";
import { type Completion, completionsFor } from "../lib/completions.ts";
import { useQuery } from "../lib/loading.ts";
import { useSession } from "../lib/session.ts";
import { PLAIN_TYPING } from "./fields.tsx";
import { Problem } from "./states.tsx";

interface Props {
  value: string;
  onChange: (value: string) => void;
  placeholder: string;
  error: Error | undefined;
}

export const isAboutSelector = (error: Error | undefined): boolean =>
  error instanceof FleetError && /selector|scope/.test(error.code);

export function SelectorBox({ value, onChange, placeholder, error }: Props): JSX.Element {
  const { fleet } = useSession();
  const [id, input] = [useId(), useRef<HTMLInputElement>(null)];
  /** Where the caret is, while the list is open. */
  const [caret, setCaret] = useState<number>();
  const [chosen, setChosen] = useState(-1);
  const labels = useQuery((signal) => fleet.discoverLabels({ signal }), [], { everyMs: 30_000 }).data;
  const before = caret === undefined ? undefined : value.slice(0, caret);
  const { data } = useQuery(
    async (signal) => ({
      before,
      offers: labels && before !== undefined ? await completionsFor(fleet, labels, before, signal) : [],
    }),
    [before, labels],
    { settleMs: 60 },
  );
  const offers = data && data.before === before ? data.offers : [];

  const follow = (): void => {
    setCaret(input.current!.selectionStart ?? undefined);
    setChosen(-1);
  };
  const accept = ({ text, start }: Completion): void => {
    const field = input.current!;
    const rest = value.slice(caret);
    const closing = text.endsWith("(") || !rest.includes(")") ? ")" : "";
    field.value = value.slice(0, start) + text + closing + rest;
    field.setSelectionRange(start + text.length, start + text.length);
    onChange(field.value);
    follow();
    if (!/[(:]$/.test(text)) setCaret(undefined);
  };
  const onKeyDown = (event: KeyboardEvent): void => {
    const step = { ArrowDown: 1, ArrowUp: offers.length - (chosen < 0 ? 0 : 1) }[event.key];
    const offer = offers[chosen];
    if (step !== undefined && caret === undefined) follow();
    else if (step !== undefined && offers.length > 0) setChosen((chosen + step) % offers.length);
    else if (offer && (event.key === "Enter" || event.key === "Tab")) accept(offer);
    else return void (/^(Escape|Enter|ArrowLeft|ArrowRight|Home|End)$/.test(event.key) && setCaret(undefined));
    event.preventDefault();
  };

  return (
    <div class="selector">
      <input
        {...PLAIN_TYPING}
        ref={input}
        class="code"
        value={value}
        placeholder={placeholder}
        role="combobox"
        aria-label="Selector"
        aria-autocomplete="list"
        aria-expanded={offers.length > 0}
        aria-controls={`${id}-list`}
        aria-activedescendant={offers[chosen] && `${id}-${chosen}`}
        aria-invalid={error !== undefined}
        aria-describedby={error && `${id}-error`}
        onInput={(event) => (onChange(event.currentTarget.value), follow())}
        onClick={follow}
        onBlur={() => setCaret(undefined)}
        onKeyDown={onKeyDown}
      />
      <ul role="listbox" id={`${id}-list`} hidden={offers.length === 0} onMouseDown={(event) => event.preventDefault()}>
        {offers.map((offer, at) => (
          <li
            key={offer.text}
            role="option"
            id={`${id}-${at}`}
            aria-selected={at === chosen}
            onClick={() => accept(offer)}
          >
            <code>{offer.text}</code> <span class="muted">{offer.note}</span>
          </li>
        ))}
      </ul>
      <Problem error={error} id={`${id}-error`} />
    </div>
  );
}
