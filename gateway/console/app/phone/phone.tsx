import type { JSX } from "preact";
import { useEffect, useState } from "preact/hooks";
import type { ConnectionStatus } from "../../../../edge-agent/browser.ts";
import { useAction } from "../lib/loading.ts";
import { Problem } from "../parts/states.tsx";
import { Handset } from "./handset.ts";
import { findTicket, type Seat } from "./ticket.ts";

const STATES = { online: "● On the fleet", offline: "○ Reconnecting…", stopped: "■ Off the fleet" };

function Controls({ handset }: { handset: Handset }): JSX.Element {
  const { run, error } = useAction();
  const [tapped, setTapped] = useState(false);
  const seatField = (label: string, key: keyof Seat): JSX.Element => (
    <label>
      {label}
      <input
        type="number"
        min="0"
        max="9999"
        required
        value={handset.ticket[key]}
        onChange={({ currentTarget: field }) =>
          void (field.validity.valid && handset.move({ [key]: field.valueAsNumber }).catch(() => {}))
        }
      />
    </label>
  );
  return (
    <>
      <div class="seat">
        {seatField("Row", "seat_row")}
        {seatField("Seat", "seat_col")}
      </div>
      {!tapped && <button onClick={() => setTapped(true)}>Allow sound and vibration</button>}
      {handset.hardware.mayHaveTorch && (
        <button onClick={() => run(() => handset.allowFlashlight())}>Allow the flashlight</button>
      )}
      <button class="quiet" onClick={() => void handset.leave()}>
        Leave
      </button>
      <Problem error={error} />
    </>
  );
}

export function Phone(): JSX.Element {
  const [handset, setHandset] = useState<Handset>();
  const [connection, setConnection] = useState<ConnectionStatus>();
  const [failure, setFailure] = useState<Error>();
  useEffect(() => {
    const start = async (): Promise<void> => {
      const ticket = await findTicket();
      if (!ticket) return;
      const started = new Handset(ticket);
      setHandset(started);
      await started.start(setConnection);
    };
    start().catch(setFailure);
  }, []);
  const state = failure ? "stopped" : connection?.state;
  return (
    <main>
      <h1>{handset?.ticket.id ?? "fleetcall"}</h1>
      <p role="status" class={state}>
        {state ? STATES[state] : "Joining…"}
      </p>
      <Problem error={failure ?? (connection?.state === "stopped" ? connection.error : undefined)} />
      {handset && state && state !== "stopped" && <Controls handset={handset} />}
    </main>
  );
}
