// Which of a where's errors to show, when there is room for only one. It reads their text, which is all that a client has.
const MISSING_FIELD = /There is no \w+ in |To allow for that, write /;
const MISSING_QUOTES = /put it in quotes, as in /;

/** In a mixed fleet most devices lack any one field, so that error says least. */
function rankOf(error: string): number {
  if (!MISSING_FIELD.test(error)) return 2;
  return MISSING_QUOTES.test(error) ? 1 : 0;
}

/** Keeps the first of the most telling errors that it is offered. */
export class ErrorSample {
  text: string | undefined;
  private rank = -1;
  private latest: string | undefined;

  /** Whether no later error can take its place. */
  get isFinal(): boolean {
    return this.rank === 2;
  }

  /** `about` names the device or row. */
  offer(error: string, about?: string): void {
    if (this.isFinal || error === this.latest) return;
    this.latest = error;
    const rank = rankOf(error);
    if (rank > this.rank) [this.text, this.rank] = [about === undefined ? error : `${about}: ${error}`, rank];
  }
}
