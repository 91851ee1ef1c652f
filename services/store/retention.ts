/** What a new store starts with, by the name of the setting that changes it. */
export const FIRST_RETENTION = {
  keepOperations: "7d",
  keepEvents: "1d",
  keepAudit: "90d",
  keepMessages: "30d",
  keepOffline: "7d",
};

/** How long each kind of data is kept, in milliseconds. */
export type Retention = Record<keyof typeof FIRST_RETENTION, number>;
