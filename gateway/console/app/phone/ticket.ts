import { FleetError, join } from "../../../../client/browser.ts";
import { saved, savedToken } from "../lib/saved.ts";
import { BASE_URL } from "../lib/base.ts";

export interface Seat {
  seat_row: number;
  seat_col: number;
}

/** What a phone must remember to be the same device after a reload. */
export interface Ticket extends Seat {
  /** The invite that it came from, so that opening that again uses no second place. */
  code: string;
  id: string;
  token: string;
  screen: string;
}

/** Each tab is a phone of its own. */
export const savedTicket = saved<Ticket>(() => sessionStorage, "fleetcall.phone");

/** Joiners fill a square row by row, unless the link names a seat. */
function seatFor({ number, of }: { number: number; of: number }): Seat {
  const [side, named] = [Math.ceil(Math.sqrt(of)), new URLSearchParams(location.search)];
  const given = (name: string): number | undefined =>
    /^\d{1,4}$/.test(named.get(name) ?? "") ? Number(named.get(name)) : undefined;
  return { seat_row: given("row") ?? Math.floor((number - 1) / side), seat_col: given("col") ?? (number - 1) % side };
}

/** Gives nothing for an invite to another role than `device`, which signs in to the console instead. */
export async function findTicket(): Promise<Ticket | undefined> {
  const [code, earlier] = [location.hash.slice(1), savedTicket.read()];
  let ticket = earlier && [earlier.code, ""].includes(code) ? earlier : undefined;
  if (!ticket && code === "") throw new FleetError("unauthenticated", "Open an invite's link, or scan its QR code.");
  if (!ticket) {
    const { name, token, role, ids, place } = await join(`${BASE_URL}/join#${code}`, { suggestedName: "phone" });
    if (role !== "device") {
      savedToken.write(token);
      return void location.replace(`${BASE_URL}/`);
    }
    const id = ids[0]?.replaceAll("*", name.slice(-8)).replaceAll("?", "0") ?? name;
    savedTicket.write((ticket = { code, id, token, screen: "black", ...seatFor(place) }));
  }
  history.replaceState(null, "", `${BASE_URL}/join`);
  return ticket;
}
