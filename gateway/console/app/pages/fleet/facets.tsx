import type { JSX } from "preact";
import type { LabelHistogram } from "../../../../../client/browser.ts";
import { number } from "../../lib/format.ts";
import { lastTerms, termOf, toggleTerm } from "../../lib/selector-text.ts";
import { Side } from "../../parts/layout.tsx";

export function Facets({
  histogram,
  selector,
  onChange,
}: {
  histogram: LabelHistogram;
  selector: string;
  onChange: (selector: string) => void;
}): JSX.Element {
  const { terms } = lastTerms(selector);
  return (
    <Side class="facets" title="Narrow by label">
      {Object.keys(histogram).length === 0 && <small class="muted">There are no labels here.</small>}
      {Object.entries(histogram).map(([key, { values, more }]) => (
        <div key={key} role="group" aria-label={key}>
          <h3>{key}</h3>
          {Object.entries(values).map(([value, count]) => (
            <button
              key={value}
              aria-pressed={terms.includes(termOf(key, value))}
              onClick={() => onChange(toggleTerm(selector, termOf(key, value)))}
            >
              <span>{value}</span> <span class="muted">{number(count)}</span>
            </button>
          ))}
          {more && <small class="muted">and {number(more)} more</small>}
        </div>
      ))}
    </Side>
  );
}
