import { createContext } from "preact";
import { useContext } from "preact/hooks";
import type { Fleet, TokenInfo } from "../../../../client/browser.ts";
import type { Right } from "../../../../core/access/roles.ts";

export interface Session {
  fleet: Fleet;
  token: string;
  me: TokenInfo;
  /** Only decides what is shown. The control plane decides what is done. */
  may: (right: Right) => boolean;
}

export const SessionContext = createContext<Session | undefined>(undefined);

export const useSession = (): Session => useContext(SessionContext)!;
