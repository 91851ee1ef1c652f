// What clients saw during a run, and what the devices did. Times are those of `performance.now()`.

export interface Ending {
  device_id: string;
  outcome: string;
  /** The result or the error's message, as JSON. */
  content: string;
}

export interface Call {
  /** It is in the params, and so in the devices' record. Only a schedule and its ticks share one. */
  number: number;
  kind: string;
  /** Every outcome that a client was given. */
  seen: Ending[];
  /** The client was told that nothing was sent. */
  unsent?: boolean;
  /** Set if the client was told that the call is stored. */
  correlationId?: string;
  /** For a schedule: how many ticks it may have. */
  mostTicks?: number;
  /** It is a tick of the schedule with its number. */
  isTick?: boolean;
  /** As it was read after the faults: nothing if it was not found. */
  final?: { done: boolean; candidates: number; counts: Record<string, number>; endings: Ending[] };
  startedAt?: number;
  /** When the client learnt that it is stored. */
  storedAt?: number;
  /** When the client had all of `seen`. */
  endedAt?: number;
  readAt?: number;
}

/** The call's number and the device's id. For a tick of a schedule, also its correlation id. Last, the device's process. */
export type Execution = [number, string, string?, number?];

/** An emergency stop, from its confirmation to the first request to release it. */
export interface Stop {
  guardId: string;
  /** The process of each device that confirmed it. */
  confirmedBy: Record<string, number>;
  /** How many executions there had been at each end. */
  from: number;
  to: number;
}

/** A message, a key, a token or a room that a client asked for. */
export interface Item {
  kind: string;
  /** Unique. */
  name: string;
  said: "made" | "not made" | "unsure";
  /** How many there were after the faults. */
  found?: number;
  startedAt?: number;
  endedAt?: number;
  readAt?: number;
}

/** An event, or an error that told the subscriber of a gap. */
export type Heard = { source: string; number: number; missed?: number } | { error: string; at: number };

/** A stretch of stored history that was taken away. */
export interface Loss {
  /** The kinds of item that the loss took, besides operations and events. */
  items: string[];
  /** What was known to be stored before this time is still there. */
  from: number;
  /** What began after this time is there too. */
  to: number;
  /** From when to when a subscriber may be told of a gap. */
  gaps: [number, number];
}

export interface History {
  calls: Call[];
  executions: Execution[];
  /** In the order in which one subscriber got them. */
  heard?: Heard[];
  items?: Item[];
  losses?: Loss[];
  stops?: Stop[];
}
