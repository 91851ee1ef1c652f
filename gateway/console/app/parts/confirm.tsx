import { render } from "preact";

/** Asks in a dialog. The focus starts on the way out, so that a second Enter does not say yes. */
export function confirmed(title: string, reasons: string[], yes: string): Promise<boolean> {
  const dialog = document.body.appendChild(document.createElement("dialog"));
  dialog.setAttribute("aria-label", title);
  render(
    <>
      <h2>{title}</h2>
      {reasons.map((reason) => (
        <p key={reason}>{reason}</p>
      ))}
      <div class="row end">
        <button onClick={() => dialog.close()}>Go back</button>
        <button class="danger solid" onClick={() => dialog.close("yes")}>
          {yes}
        </button>
      </div>
    </>,
    dialog,
  );
  dialog.showModal();
  return new Promise((resolve) => {
    dialog.addEventListener("close", () => {
      dialog.remove();
      resolve(dialog.returnValue === "yes");
    });
  });
}
