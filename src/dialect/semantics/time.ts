import { OFFSET_TEXT } from '../../core/time/zone.js';
import { LONG } from '../../core/types.js';
import { sql, text, type DuckSql } from '../../relation/relation.js';
import type { SqlType } from '../ast.js';
import { as, bind, cases, NULL } from './emit.js';

// The session's zone is UTC, so an instant and its wall-clock time are the same number. Going through that number
// is several times as fast as DuckDB's TIMESTAMPTZ functions, which ask ICU about every row.

export function microsOf(datetime: DuckSql): DuckSql {
  return sql`epoch_us(${datetime})`;
}

export function fromMicros(micros: DuckSql, type: SqlType): DuckSql {
  if (type.kind === 'timestamp') return sql`make_timestamptz(${as(micros, LONG)})`;
  return as(sql`make_timestamp(${as(micros, LONG)})`, type);
}

/** Converts a date or timestamp to DuckDB's TIMESTAMP, which has no zone. */
export function toLocal(value: DuckSql, type: SqlType): DuckSql {
  return type.kind === 'timestamp' ? sql`make_timestamp(${microsOf(value)})` : sql`CAST(${value} AS TIMESTAMP)`;
}

export function fromLocal(local: DuckSql, type: SqlType): DuckSql {
  return type.kind === 'timestamp' ? fromMicros(microsOf(local), type) : as(local, type);
}

/** Reads a field of a date or time from its digits, or gives `absent` if there are none. */
export function digitsOr(digits: DuckSql, absent: number): DuckSql {
  return sql`coalesce(TRY_CAST(${digits} AS BIGINT), ${absent})`;
}

/** The microseconds that the digits after a decimal point stand for. */
export function fractionMicros(digits: DuckSql): DuckSql {
  return sql`CAST(rpad(${digits}, 6, '0') AS BIGINT)`;
}

/** A date, or null if there is no such day. */
export function dateOrNull(year: DuckSql, month: DuckSql, day: DuckSql): DuckSql {
  return bind([year, month, day], (y, m, d) => {
    const first = sql`make_date(${y}, ${m}, 1)`;
    // The month is checked inside the condition, since DuckDB evaluates a constant condition even if no row reaches it.
    const last = cases([[sql`${m} BETWEEN 1 AND 12 AND abs(${y}) < 290000`, sql`day(last_day(${first}))`]], sql`0`);
    return cases([[sql`${d} BETWEEN 1 AND ${last}`, sql`${first} + CAST(${d} - 1 AS INTEGER)`]]);
  });
}

/** The microseconds since midnight, or null if there is no such time. */
export function timeOrNull(hour: DuckSql, minute: DuckSql, second: DuckSql): DuckSql {
  return bind([hour, minute, second], (h, m, s) =>
    cases([
      [
        sql`${h} BETWEEN 0 AND 23 AND ${m} BETWEEN 0 AND 59 AND ${s} BETWEEN 0 AND 59`,
        sql`CAST((${h} * 60 + ${m}) * 60 + ${s} AS BIGINT) * 1000000`,
      ],
    ]),
  );
}

/** Uses `fixed` for a zone that is an offset, passed in microseconds, and `region` for a known region; else null. */
function byZone(zone: DuckSql, fixed: (offset: DuckSql) => DuckSql, region: DuckSql): DuckSql {
  const offset = bind([sql`regexp_extract(${zone}, ${text(OFFSET_TEXT)}, ['sign', 'h', 'm', 's'])`], (parts) => {
    const [h, m, s] = [sql`'h'`, sql`'m'`, sql`'s'`].map((name) => digitsOr(sql`${parts}[${name}]`, 0));
    return sql`(CASE WHEN ${h} > 18 THEN NULL WHEN ${parts}['sign'] = '-' THEN -1 ELSE 1 END) * ${timeOrNull(h, m, s)}`;
  });
  const isFixed = sql`regexp_matches(${zone}, ${text(OFFSET_TEXT)})`;
  return cases(
    [
      [isFixed, fixed(offset)],
      // TRY does not catch DuckDB's error for an unknown zone, so the zone is tested with TRY_CAST first.
      [
        sql`${zone} SIMILAR TO '[A-Z].*' AND TRY_CAST('2000-01-01 00:00:00 ' || ${zone} AS TIMESTAMPTZ) IS NOT NULL`,
        region,
      ],
    ],
    NULL,
  );
}

function regionClock(micros: DuckSql, zone: DuckSql): DuckSql {
  return microsOf(sql`timezone(${zone}, make_timestamptz(${micros}))`);
}

/** Converts an instant to the local time of a zone. Both are in microseconds. */
export function instantToClock(instant: DuckSql, zoneName: DuckSql): DuckSql {
  return bind([instant, zoneName], (micros, zone) =>
    byZone(zone, (offset) => sql`${micros} + ${offset}`, regionClock(micros, zone)),
  );
}

/**
 * Converts a zone's local time to an instant. Where a local time occurs twice, Java takes the earlier instant and
 * DuckDB's ICU the later, so the offset of the day before is tried first.
 */
export function clockToInstant(clock: DuckSql, zoneName: DuckSql): DuckSql {
  return bind([clock, zoneName], (micros, zone) => {
    const dayBefore = sql`(${micros} - 86400000000)`;
    const region = bind([sql`${micros} - (${regionClock(dayBefore, zone)} - ${dayBefore})`], (first) =>
      cases(
        [[sql`${regionClock(first, zone)} = ${micros}`, first]],
        microsOf(sql`timezone(${zone}, make_timestamp(${micros}))`),
      ),
    );
    return byZone(zone, (offset) => sql`${micros} - ${offset}`, region);
  });
}
