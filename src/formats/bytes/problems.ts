/**
 * The reason why one record is refused. This is not an Error, because a million rejects would need a million stack
 * traces.
 */
export class BadRecord {
  constructor(readonly reason: string) {}
}

/** The reason why a file cannot be read beyond its cursor. A Halt stops that file, and the batch goes on. */
export class Halt extends Error {
  constructor(
    readonly outcome: 'unsettled' | 'waiting' | 'failed',
    reason: string,
  ) {
    super(reason);
  }
}

/** Cuts a user's text to a length that suits a message. */
export function abbreviate(text: string): string {
  return text.length > 60 ? `${text.slice(0, 57).toWellFormed()}...` : text;
}
