/** Dates and timestamps as a table's log spells them in partition values and statistics. */
import { microsOf, parseIso } from '../core/time/moment.js';
import { parseOffset } from '../core/time/zone.js';

const LOG_TIME =
  /^([+-]?\d{4,7})-(\d\d)-(\d\d)(?:[T ](\d\d):(\d\d)(?::(\d\d)(?:\.(\d{1,9}))?)?(Z|[+-]\d\d(?::?\d\d)?(?::\d\d)?)?)?$/;

/** Returns the microseconds since 1970 of a date or timestamp. Text without a zone is read as UTC. */
export function parseLogTimestamp(text: string): bigint | undefined {
  const moment = parseIso(text, LOG_TIME, parseOffset);
  return moment && microsOf(moment, moment.offset);
}

/** Returns the days since 1970 of a date that has no time. */
export function parseLogDate(text: string): number | undefined {
  const moment = parseIso(text, LOG_TIME);
  return moment?.seconds === undefined ? moment?.days : undefined;
}
