import t from 'tap';
import { parseDuration } from '#silt/core/time/duration.js';
import { daysOf } from '#silt/core/time/moment.js';
import { parseDateText, parseTimestampText } from '#silt/core/time/spark-text.js';
import { formatDate, formatTimestamp } from '#silt/core/values.js';

t.test('counting days is the inverse of formatting them, also before the year 1', async (t) => {
  const wrong = [];
  for (let days = -1_000_000; days < 4_000_000; days += 997) {
    const [year, month, day] = /^(.\d+)-(\d+)-(\d+)$/.exec(formatDate(days)).slice(1).map(Number);
    if (daysOf(year, month, day) !== days) wrong.push(days);
  }
  t.same(wrong, []);
  for (const date of ['1900-02-29', '2024-04-31', '2024-13-01', '2024-01-00']) t.equal(parseDateText(date), undefined);
});

t.test('a timestamp takes its zone from an offset or a region', async (t) => {
  const expected = {
    '2024-3-5 1:02:03.1234567+02': '2024-03-04T23:02:03.123456Z',
    '2024-03-31 02:30:00 Europe/Paris': '2024-03-31T01:30:00.000000Z',
    '2024-10-27 02:30:00 Europe/Paris': '2024-10-27T00:30:00.000000Z',
  };
  for (const [text, utc] of Object.entries(expected)) t.equal(formatTimestamp(parseTimestampText(text, true)), utc);
  for (const time of ['24:00:00', '00:00:00+19:00', '00:00:00 Nowhere']) {
    t.equal(parseTimestampText(`2024-01-01 ${time}`, false), undefined);
  }
});

t.test('a duration needs a unit of fixed length', async (t) => {
  const parse = (text) => parseDuration(text, 'delay');
  t.same(['5 seconds', '5s', '250ms', 'interval 1 day 1 hour'].map(parse), [5000, 5000, 250, 90_000_000]);
  for (const bad of ['', '5', 'soon', '5 months', '-1s']) t.throws(() => parse(bad), { message: /^delay: / });
});
