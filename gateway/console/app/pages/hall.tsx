import type { JSX } from "preact";
import { useState } from "preact/hooks";
import type { DeviceRow } from "../../../../client/browser.ts";
import { counted } from "../lib/format.ts";
import { useAction, useQuery } from "../lib/loading.ts";
import { href } from "../lib/route.ts";
import { useSession } from "../lib/session.ts";
import { useConfirm } from "../parts/confirm.tsx";
import { Choice } from "../parts/fields.tsx";
import { Card, Heading } from "../parts/layout.tsx";
import { Empty, Problem, Shown } from "../parts/states.tsx";
import { cleared } from "./call/clearance.ts";

const PHONES = "device(category:phone)";
const SCREENS = `${PHONES}.function(set_screen)`;
const LONGEST_SIDE = 100;
const COLOURS = ["red", "gold", "limegreen", "deepskyblue", "magenta", "white"];

interface Seat {
  id: string;
  row: number;
  column: number;
  screen: string;
}

const placeOf = ({ row, column }: Pick<Seat, "row" | "column">): string => `${row} ${column}`;
const isPlace = (value: unknown): value is number =>
  Number.isInteger(value) && Number(value) >= 0 && Number(value) < LONGEST_SIDE;

function seatOf({ device_id: id, full_status: { seat_row: row, seat_col: column, screen } = {} }: DeviceRow): Seat[] {
  const colour = typeof screen === "string" && CSS.supports("color", screen) ? screen : "black";
  return isPlace(row) && isPlace(column) ? [{ id, row, column, screen: colour }] : [];
}

function isInHeart(row: number, column: number, rows: number, columns: number): boolean {
  const [x, y] = [(2.4 * (column + 0.5)) / columns - 1.2, 1.3 - (2.3 * (row + 0.5)) / rows];
  return (x * x + y * y - 1) ** 3 <= x * x * y ** 3;
}

function Seats({ seats }: { seats: Seat[] }): JSX.Element {
  const { fleet, may } = useSession();
  const [chosen, setChosen] = useState<ReadonlySet<string>>(new Set());
  const [colour, setColour] = useState("gold");
  const { run, busy, error, data: operation } = useAction<string | undefined>();
  const [rows, columns] = [
    1 + Math.max(...seats.map(({ row }) => row)),
    1 + Math.max(...seats.map(({ column }) => column)),
  ];
  const toggle = (place: string): void =>
    setChosen(new Set(chosen.has(place) ? [...chosen].filter((each) => each !== place) : [...chosen, place]));
  const confirm = useConfirm([chosen, colour]);
  const paint = (color: string, masked: boolean): void =>
    run(async () => {
      const mask = Array.from({ length: rows }, (_, row) =>
        Array.from({ length: columns }, (_, column) => Number(chosen.has(placeOf({ row, column })))),
      );
      const picture = masked && { where: "mask[seat_row][seat_col] == 1", bindings: { mask } };
      const call = { selector: SCREENS, params: { color }, options: { ...picture, fireInMs: 1000 } };
      const options = await cleared(fleet, call, confirm);
      if (!options) return undefined;
      const { correlation_id } = await fleet.broadcast(SCREENS, call.params, options);
      setChosen(new Set());
      return correlation_id;
    });
  return (
    <div class="columns">
      <Card>
        <div
          class="hall"
          style={{
            gridTemplateColumns: `repeat(${columns}, 1fr)`,
            maxWidth: `min(${columns * 96}px, ${(64 * columns) / rows}vh)`,
          }}
        >
          {seats.map((seat) => (
            <button
              key={seat.id}
              title={`${seat.id}: ${seat.screen}`}
              aria-label={`${seat.id}, row ${seat.row}, seat ${seat.column}: ${seat.screen}`}
              aria-pressed={chosen.has(placeOf(seat))}
              disabled={!may("call")}
              style={{ gridArea: `${seat.row + 1} / ${seat.column + 1}`, backgroundColor: seat.screen }}
              onClick={() => toggle(placeOf(seat))}
            />
          ))}
        </div>
      </Card>
      {may("call") && (
        <Card title="Show a picture">
          <p class="muted">
            Pick seats. One broadcast carries them as a mask. Each phone looks up its own seat, and waits for the beat.
          </p>
          <div class="row">
            <button
              onClick={() =>
                setChosen(
                  new Set(seats.filter(({ row, column }) => isInHeart(row, column, rows, columns)).map(placeOf)),
                )
              }
            >
              Pick a heart
            </button>
            <button onClick={() => setChosen(new Set(seats.map(placeOf)))}>Pick all</button>
          </div>
          <Choice label="Colour" value={colour} onChange={setColour} choices={COLOURS} />
          <div class="row">
            <button class="solid" disabled={busy || chosen.size === 0} onClick={() => paint(colour, true)}>
              Light {chosen.size > 0 ? counted(chosen.size, "seat") : "them"}
            </button>
            <button disabled={busy} onClick={() => paint("black", false)}>
              Darken all
            </button>
          </div>
          <Problem error={error} />
          {operation && (
            <p role="status">
              Sent. <a href={href(`operations/${operation}`)}>See when each one fired.</a>
            </p>
          )}
        </Card>
      )}
    </div>
  );
}

export function HallPage(): JSX.Element {
  const { fleet, may } = useSession();
  const seats = useQuery(
    async (signal) =>
      ((await fleet.discover(PHONES, { includeStatus: true, limit: 1000, signal })).results as DeviceRow[]).flatMap(
        seatOf,
      ),
    [],
    { everyMs: 400 },
  );
  return (
    <>
      <Heading title="Hall" note="The screens of the phones, each at its seat.">
        {may("manage_tokens") && (
          <a class="button" href={href("access")}>
            Invite phones
          </a>
        )}
      </Heading>
      <Shown from={seats}>
        {(list) =>
          list.length > 0 ? (
            <Seats seats={list} />
          ) : (
            <Empty title="No phones yet">
              Open an invite's link on one, or run <code>fleetcall simulate</code>.
            </Empty>
          )
        }
      </Shown>
    </>
  );
}
