import t from 'tap';
import { decode, EXACT, values, VECTORISED } from '../../support/decode.js';

t.test('values under a schema, on both paths', async (t) => {
  const REJECT = Symbol('reject');
  const cases = [
    ['BIGINT', '9007199254740993'],
    ['BIGINT', '9223372036854775807'],
    ['BIGINT', '-9223372036854775808'],
    ['BIGINT', '9223372036854775808', REJECT],
    ['INT', '1.5', REJECT],
    ['INT', 'true', REJECT],
    ['INT', '12.0', '12'],
    ['INT', '"12"', '12'],
    ['INT', '1e999999999', REJECT],
    ['INT', '""', 'null'],
    ['INT NOT NULL', 'null', REJECT],
    ['TINYINT', '128', REJECT],
    ['SMALLINT', '-32768'],
    ['BOOLEAN', '1', REJECT],
    ['FLOAT', '0.1'],
    ['FLOAT', '1e39', REJECT],
    ['DOUBLE', 'NaN', '"NaN"'],
    ['DOUBLE', '"-Infinity"'],
    ['DOUBLE', '1e999', REJECT],
    ['DECIMAL(38,0)', '12345678901234567890123', '"12345678901234567890123"'],
    ['DECIMAL(20,10)', '1e-8', '"0.0000000100"'],
    ['DECIMAL(5,2)', '1.005', REJECT],
    ['DECIMAL(5,2)', '1000', REJECT],
    ['STRING', '1.10', '"1.10"'],
    ['STRING', '{"a": [1.0, "x"]}', String.raw`"{\"a\":[1.0,\"x\"]}"`],
    ['STRING', String.raw`"\ud83d"`, REJECT],
    ['BINARY', '"AAEC/w=="'],
    ['BINARY', '"not base64!"', REJECT],
    ['DATE', '"2024-02-29"'],
    ['DATE', '"2026-02-29"', REJECT],
    ['DATE', '"2026-01-01T10:00:00"', REJECT],
    ...['31.01.2024', '2024/01/31', '31/01/2024', '1/31/2024', '31 Jan 2024', 'January 31, 2024', '20240131'].map(
      (spelling) => ['DATE', `"${spelling}"`, '"2024-01-31"'],
    ),
    ...[
      ...['"2026-03-29T02:30:00.25+02:00"', '"2026-03-29T00:30:00.250Z"', '"2026-03-29 00:30:00,25 UTC"'],
      ...['"2026-03-28T19:00:00.250000999-0530"', '"3/29/2026 12:30:00.25 AM"', '"20260329T003000.25Z"'],
      ...['1774744200.25', '1774744200250', '"1774744200250000"', '1774744200250000000'],
    ].map((spelling) => ['TIMESTAMP', spelling, '"2026-03-29T00:30:00.250000Z"']),
    ['TIMESTAMP', '45000', REJECT],
    ['TIMESTAMP', '20260304100000', REJECT],
    ['TIMESTAMP_NTZ', '"0001-01-01 00:00:00"', '"0001-01-01T00:00:00.000000"'],
    ['TIMESTAMP_NTZ', '"2026-01-01T10:00:00+02:00"', REJECT],
    ['ARRAY<STRUCT<a: INT, b: ARRAY<DATE>>>', '[{"B":["2026-01-01"]},null]', '[{"a":null,"b":["2026-01-01"]},null]'],
    ['ARRAY<INT>', '[1,2.5]', REJECT],
    ['STRUCT<a: INT NOT NULL>', '{}', REJECT],
    ['MAP<INT, STRUCT<a: BIGINT>>', '{"1":{"a":9007199254740993},"2":null}'],
    ['MAP<INT, INT>', '{"1":1,"01":2}', REJECT],
  ];
  for (const [type, given, expected = given] of cases) {
    const found = [];
    for (const tuning of [EXACT, VECTORISED]) {
      const { rows, rejects } = await decode(`{"v":${given}}\n`, { schema: `v ${type}` }, { tuning });
      found.push([rows, rejects.length]);
    }
    const wanted = expected === REJECT ? [[], 1] : [[`{"v":${expected}}`], 0];
    t.strictSame(found, [wanted, wanted], `${given} as ${type}`);
  }
  const { rejects } = await decode('{"a":[{"b":1},{"b":1.5}]}', { schema: 'a ARRAY<STRUCT<b: INT>>' });
  t.equal(rejects[0].reason, 'Column a[1].b: 1.5 does not fit INT');
});

t.test('dates and times that need an option', async (t) => {
  const read = async (cell, options, type = 'TIMESTAMP') => {
    const found = await decode(`v\n${cell}\n`, { schema: `v ${type}`, ...options });
    return found.rejects[0]?.reason ?? values(found)[0][0];
  };
  t.match(await read('03/04/2026', {}, 'DATE'), /day or the month first; set dateFormat/);
  t.match(await read('03/04/2026 10:00'), /set timestampFormat, such as "d\/M\/yyyy H:mm"/);
  t.equal(await read('03/04/2026\n13/04/2026', {}, 'DATE'), '2026-04-03', 'another date shows the order');
  t.equal(await read('03/04/2026\n04/13/2026', {}, 'DATE'), '2026-03-04');
  t.match(await read('03/04/2026\n04/13/2026\n13/04/2026', {}, 'DATE'), /dateFormat/, 'unless they disagree');
  t.equal(await read('03/04/26', { dateFormat: 'MM/dd/yy' }, 'DATE'), '2026-03-04');
  t.match(await read('13/04/2026', { dateFormat: 'MM/dd/yyyy' }, 'DATE'), /does not fit DATE/);
  t.equal(await read('2026-063', { dateFormat: 'yyyy-DDD' }, 'DATE'), '2026-03-04');
  t.equal(
    await read('20260304 1:05 pm +01', { timestampFormat: 'yyyyMMdd h:mm a[ X]' }),
    '2026-03-04T12:05:00.000000Z',
  );
  t.equal(await read('86400', { timestampFormat: 'epochSeconds' }), '1970-01-02T00:00:00.000000Z');
  const paris = { timeZone: 'Europe/Paris' };
  t.equal(await read('2026-07-01 12:00:00', paris), '2026-07-01T10:00:00.000000Z');
  t.equal(await read('2026-03-29 02:30:00', paris), '2026-03-29T01:30:00.000000Z', 'an hour that was skipped');
  t.equal(await read('2026-10-25 02:30:00', paris), '2026-10-25T00:30:00.000000Z', 'an hour that came twice');
  t.equal(await read('2026-10-25 03:30:00', paris), '2026-10-25T02:30:00.000000Z');

  const zone = process.env.TZ;
  t.teardown(() => (zone === undefined ? delete process.env.TZ : (process.env.TZ = zone)));
  for (process.env.TZ of ['America/New_York', 'Asia/Kolkata']) {
    t.equal(await read('2026-03-08 02:30:00'), '2026-03-08T02:30:00.000000Z', `TZ=${process.env.TZ}`);
  }
});
