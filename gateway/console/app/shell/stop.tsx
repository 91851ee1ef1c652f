// The stop button and the banner of standing stops, which every page has.
import type { JSX } from "preact";
import { useState } from "preact/hooks";
import type { EstopResult, Guard } from "../../../../client/browser.ts";
import { brief, counted, when } from "../lib/format.ts";
import { useAction } from "../lib/loading.ts";
import { useSession } from "../lib/session.ts";
import { actionFacts } from "../parts/call-facts.tsx";
import { useConfirm } from "../parts/confirm.tsx";
import { Problem } from "../parts/states.tsx";

const DEVICES_NAMED = 20;

const devices = (count: number): string => counted(count, "device");

export interface Stopping {
  /** Of the latest press. */
  readonly attempt: { result?: EstopResult; error?: Error } | undefined;
  readonly press: () => void;
  readonly dismiss: () => void;
}

/** Each press sends a stop at once, with no question, even while the one before waits for silent devices. */
export function useStopping(onChange: () => void): Stopping {
  const { fleet } = useSession();
  const [attempt, setAttempt] = useState<Stopping["attempt"]>();
  const press = (): void => {
    setAttempt({});
    fleet.estop("device(*)", { reason: "The console's stop button." }).then(
      (result) => (setAttempt({ result }), onChange()),
      (error: Error) => setAttempt({ error }),
    );
  };
  return { attempt, press, dismiss: () => setAttempt(undefined) };
}

/** The devices that did not confirm, by cause. */
function unconfirmedIn(result: EstopResult): [cause: string, count: number, ids: string[]][] {
  const failed = [...new Set(result.errors.map(({ device_id }) => device_id))];
  const causes: [string, number, string[]][] = [
    ["Did not confirm", failed.length, failed],
    ["A handler is still running", result.still_running_devices?.length ?? 0, result.still_running_devices ?? []],
    ["Offline", result.offline, result.offline_devices],
    ["No stop function", result.without_function, result.without_function_devices],
  ];
  return causes.filter(([, count]) => count > 0);
}

function Outcome({ result, error }: NonNullable<Stopping["attempt"]>): JSX.Element {
  if (error)
    return (
      <p>
        <strong>The stop failed, so devices may still be moving.</strong> {error.message}
      </p>
    );
  if (!result) return <p>Stopping every device…</p>;
  const causes = unconfirmedIn(result);
  if (causes.length === 0)
    return <p>{result.confirmed ? "Every device confirmed the stop." : "There is no device to stop."}</p>;
  return (
    <div>
      <p>
        <strong>{devices(causes.reduce((sum, [, count]) => sum + count, 0))} may still be moving.</strong>
      </p>
      {causes.map(([cause, count, ids]) => (
        <p key={cause}>
          {cause}: {ids.slice(0, DEVICES_NAMED).join(", ")}
          {count > DEVICES_NAMED && ` and ${count - DEVICES_NAMED} more`}
        </p>
      ))}
    </div>
  );
}

function StandingStop({ stop, onReleased }: { stop: Guard; onReleased: () => void }): JSX.Element {
  const { fleet, may } = useSession();
  const { run, busy, error } = useAction();
  const confirm = useConfirm();
  const release = async (): Promise<unknown> =>
    (await confirm({
      title: "Release this stop?",
      notes: [
        `Calls can then move ${devices(stop.devices)} again, unless another stop covers them.`,
        "Nothing starts again by itself.",
      ],
      facts: [...actionFacts({ selector: stop.selector }), ["Set by", stop.by], ["Reason", stop.reason]],
      yes: "Release it",
    })) && fleet.guards.release(stop.guard_id).then(onReleased);
  return (
    <>
      <div class="row">
        <p>
          <strong>Emergency stop</strong> on {devices(stop.devices)} <code>{brief(stop.selector, 100)}</code>
          {stop.by && ` by ${stop.by}`} at {when(stop.created_at)}. {brief(stop.reason ?? "", 200)}
        </p>
        {may("release_any") && (
          <button disabled={busy} onClick={() => run(release)}>
            Release
          </button>
        )}
      </div>
      <Problem error={error} />
    </>
  );
}

export function StopBanner({
  stops,
  stopping,
  onChange,
}: {
  stops: Guard[];
  stopping: Stopping;
  onChange: () => void;
}): JSX.Element | null {
  const { attempt, dismiss } = stopping;
  if (!attempt && stops.length === 0) return null;
  return (
    <section class="stops" role="alert" aria-label="Emergency stops">
      {attempt && (
        <div class="row">
          <Outcome {...attempt} />
          <button class="quiet" onClick={dismiss}>
            Hide
          </button>
        </div>
      )}
      {stops.map((stop) => (
        <StandingStop key={stop.guard_id} stop={stop} onReleased={() => (dismiss(), onChange())} />
      ))}
    </section>
  );
}
