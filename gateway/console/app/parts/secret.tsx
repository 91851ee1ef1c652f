import type { JSX } from "preact";
import { useRef, useState } from "preact/hooks";

/** A text that is to be pasted elsewhere. `what` names it on the button. */
export function Secret({ text, what }: { text: string; what: string }): JSX.Element {
  const box = useRef<HTMLPreElement>(null);
  const [done, setDone] = useState<{ text: string; note: string }>();
  const copy = async (): Promise<void> => {
    getSelection()?.selectAllChildren(box.current!);
    // A page on plain HTTP has only the older of the two ways.
    const isCopied = await Promise.resolve()
      .then(() => navigator.clipboard.writeText(text))
      .then(
        () => true,
        () => document.execCommand("copy"),
      );
    setDone({ text, note: isCopied ? "Copied." : "It is selected. Copy it with your browser." });
  };
  return (
    <>
      <pre class="secret" ref={box}>
        {text}
      </pre>
      <p class="row">
        <button type="button" onClick={() => void copy()}>
          Copy the {what}
        </button>
        <span class="muted">{done?.text === text && done.note}</span>
      </p>
    </>
  );
}
