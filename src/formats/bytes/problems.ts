/** Why one record cannot be taken. It is no Error, because a stack trace for each of a million rejects is slow. */
export class BadRecord {
  constructor(readonly reason: string) {}
}

/** Why a file cannot be read on from its cursor. It ends that file's turn, and not the batch. */
export class Halt extends Error {
  constructor(
    readonly outcome: 'unsettled' | 'waiting' | 'failed',
    reason: string,
  ) {
    super(reason);
  }
}

/** Users' text, cut to a length that suits a message. */
export function abbreviate(text: string): string {
  return text.length > 60 ? `${text.slice(0, 57).toWellFormed()}...` : text;
}
