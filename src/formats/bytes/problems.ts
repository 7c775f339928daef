/** The reason why a record is refused. This is not an Error, since a stack trace for each reject would be slow. */
export class BadRecord {
  constructor(readonly reason: string) {}
}

/** Runs `work`, and returns the BadRecord that it throws in place of a result. */
export function attempt<T>(work: () => T): T | BadRecord {
  try {
    return work();
  } catch (error) {
    if (error instanceof BadRecord) return error;
    throw error;
  }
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
