import type { JSX } from "preact";
import { useState } from "preact/hooks";
import { useQuery } from "../../lib/loading.ts";
import { saved } from "../../lib/saved.ts";
import { useSession } from "../../lib/session.ts";
import { Tick } from "../../parts/fields.tsx";
import { Shown } from "../../parts/states.tsx";

const MOST_COLUMNS = 4;
const savedColumns = saved<string[]>(() => localStorage, "fleetcall.columns");

/** A path such as `arm["max-angle"]` without its brackets. */
export const headingOf = (path: string): string => path.replace(/\["(.*?)"\]/g, ".$1").replace(/^\./, "");

/** The paths of the status fields that are shown, which the browser remembers. */
export function useColumns(): [string[], (columns: string[]) => void] {
  const [columns, setColumns] = useState(() => savedColumns.read() ?? []);
  return [columns, (chosen) => (savedColumns.write(chosen), setColumns(chosen))];
}

export function ColumnChooser({
  columns,
  onChange,
}: {
  columns: string[];
  onChange: (columns: string[]) => void;
}): JSX.Element {
  const { fleet } = useSession();
  const known = useQuery(async (signal) => {
    const fields = Object.entries((await fleet.discoverLabels({ signal })).status_keys);
    // A chosen field stays on offer, so that it can be taken out when no device has it any more.
    const paths = new Set([...columns, ...fields.flatMap(([path, { type }]) => (type === "object" ? [] : path))]);
    return [...paths].sort((one, other) => headingOf(one).localeCompare(headingOf(other)));
  }, []);
  return (
    <div class="card chooser" role="group" aria-label="Status columns">
      <Shown from={known}>
        {(paths) => (
          <>
            <p class="muted">
              {paths.length > 0 ? `Show up to ${MOST_COLUMNS} status fields.` : "No online device reports a status."}
            </p>
            {paths.map((path) => (
              <Tick
                key={path}
                label={headingOf(path)}
                checked={columns.includes(path)}
                disabled={columns.length >= MOST_COLUMNS && !columns.includes(path)}
                onChange={(shown) => onChange(shown ? [...columns, path] : columns.filter((each) => each !== path))}
              />
            ))}
          </>
        )}
      </Shown>
    </div>
  );
}
