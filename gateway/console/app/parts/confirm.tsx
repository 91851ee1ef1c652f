import { type JSX, render } from "preact";
import { useLayoutEffect, useMemo, useState } from "preact/hooks";
import { type Fact, Facts } from "./layout.tsx";

const NAVIGATIONS = ["hashchange", "popstate", "pagehide"];
/** Longer than the gap in a double tap. */
const ARMING_MS = 600;

export interface Question {
  title: string;
  /** What to think about first. */
  notes?: string[];
  /** Exactly what a yes will do. */
  facts?: Fact[];
  yes: string;
}

export type Confirm = (question: Question) => Promise<boolean>;

/** It may open under a finger that is about to tap again, so it starts disabled. */
function Yes({ label, onClick }: { label: string; onClick: () => void }): JSX.Element {
  const [isArmed, setArmed] = useState(false);
  useLayoutEffect(() => {
    const timer = setTimeout(() => setArmed(true), ARMING_MS);
    return () => clearTimeout(timer);
  }, []);
  return (
    <button
      class="danger solid"
      disabled={!isArmed}
      onKeyDown={(event) => event.repeat && event.key === "Enter" && event.preventDefault()}
      onClick={onClick}
    >
      {label}
    </button>
  );
}

/** The focus starts on the way out, so that a second Enter does not say yes. */
function ask({ title, notes = [], facts = [], yes }: Question, signal: AbortSignal): Promise<boolean> {
  if (signal.aborted) return Promise.resolve(false);
  const dialog = document.body.appendChild(document.createElement("dialog"));
  const withdraw = (): void => dialog.close();
  dialog.setAttribute("aria-label", title);
  render(
    <>
      <h2>{title}</h2>
      <div class="question">
        {notes.map((note) => (
          <p key={note}>{note}</p>
        ))}
        <Facts of={facts} />
      </div>
      <div class="row end">
        <button autofocus onClick={withdraw}>
          Go back
        </button>
        <Yes label={yes} onClick={() => dialog.close("yes")} />
      </div>
    </>,
    dialog,
  );
  dialog.showModal();
  signal.addEventListener("abort", withdraw);
  for (const name of NAVIGATIONS) addEventListener(name, withdraw);
  return new Promise((resolve) => {
    dialog.addEventListener("close", () => {
      signal.removeEventListener("abort", withdraw);
      for (const name of NAVIGATIONS) removeEventListener(name, withdraw);
      render(null, dialog);
      dialog.remove();
      resolve(dialog.returnValue === "yes");
    });
  });
}

/**
 * Asks in a dialog. The answer is no once the address changes, the component goes away or `inputs` change, even if that
 * happened while the question was being prepared.
 */
export function useConfirm(inputs: readonly unknown[] = []): Confirm {
  const standing = useMemo(() => new AbortController(), inputs);
  useLayoutEffect(() => () => standing.abort(), [standing]);
  return (question) => ask(question, standing.signal);
}
