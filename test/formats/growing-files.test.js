import t from 'tap';
import { decode, grow, lines, refusals, values } from '../support/decode.js';
import { randomCase, SEEDS } from '../support/inputs.js';
import { seeded } from '../support/random.js';

t.test('files that are still being written', async (t) => {
  const json = await grow(
    {},
    ['', true],
    ['{"id":1}\n{"id":', false],
    ['', true],
    ['2}', false],
    ['\n{"id":3}', false],
  );
  t.strictSame(json.map(values), [[], [[1]], [], [[2]], [[3]]]);
  t.strictSame(
    json.map(({ result }) => result.outcome),
    ['waiting', 'waiting', 'waiting', 'complete', 'complete'],
  );
  t.equal(json[2].result.reason, 'Line 2 starts a JSON record that is not finished yet');
  t.equal(json[4].result.cursor.line, 3);

  const options = { schema: 'id INT, temp DOUBLE' };
  const inTime = await grow(options, ['id,temp\n1,21', false], ['.5\n2,22.0\n', false]);
  t.equal(inTime[0].result.outcome, 'unsettled');
  t.strictSame(inTime.map(values), [
    [],
    [
      [1, 21.5],
      [2, 22],
    ],
  ]);
  const late = await grow(options, ['id,temp\n1,21', true], ['.5\n2,22.0\n', false]);
  t.strictSame(late.map(values), [[[1, 21]], [[2, 22]]]);
  t.strictSame(refusals(late[1]), [[2, '.5']]);
  t.match(late[1].result.reason, 'Line 2 was continued');
  const ended = await grow(options, ['id,temp\r\n1,21', true], ['\r', true], ['\n2,x\r\n', true]);
  t.strictSame(ended.flatMap(refusals), [[3, '2,x']], 'a late line end continues nothing');

  const array = await grow({}, ['[', true], ['{"a":1},{"a"', true], [':2}', true], [']', true]);
  t.strictSame(array.map(values), [[], [[1]], [[2]], []]);
  t.strictSame(array.map(({ result }) => result.outcome).slice(1), ['waiting', 'waiting', 'complete']);

  const passedOver = await decode(
    { bytes: 'b;a\n1;2\n3;4\n', cursor: { offset: 8, line: 0 } },
    { schema: 'a INT, b INT' },
  );
  t.strictSame(values(passedOver), [[4, 3]], 'a cursor without a state still gets the header');
  const midLine = await decode(
    { bytes: 'b;a\n111;2\n3;4\n', cursor: { offset: 5, line: 0 } },
    { schema: 'a INT, b INT' },
  );
  t.strictSame([values(midLine), midLine.rejects.length], [[[4, 3]], 1], 'and the rest of its line is no row');

  const bounded = await decode([lines('{"a":1}', '{"a":2}', '{"a":3}'), '{"a":4}'], {}, { maxBytes: 10 });
  t.match(bounded.results, [
    { outcome: 'more', rows: 2, cursor: { offset: 16 } },
    { outcome: 'more', rows: 0, cursor: { offset: 0 } },
  ]);
});

t.test('a file that arrives in pieces gives what it gives whole', async (t) => {
  for (let seed = 0; seed < SEEDS; seed++) {
    const random = seeded(seed);
    const { options, files } = randomCase(random, { growing: true });
    const [{ bytes }] = files;
    const whole = await decode({ bytes }, options, { provenance: true });
    const seen = { rows: [], rejects: [] };
    let cursor;
    for (let end = 0, outcome = 'more'; end < bytes.length || outcome === 'more';) {
      end = Math.min(bytes.length, end + 1 + random.int(random.pick([5, 80, 600])));
      const input = { bytes: bytes.subarray(0, end), cursor, settled: end === bytes.length };
      const step = await decode(input, options, { provenance: true, maxBytes: random.pick([1, 200, 2 ** 28]) });
      seen.rows.push(...step.rows);
      seen.rejects.push(...step.rejects);
      outcome = step.result.outcome;
      cursor = JSON.parse(JSON.stringify(step.result.cursor));
    }
    const expected = { rows: whole.rows, rejects: whole.rejects, offset: whole.result.cursor.offset };
    if (!t.strictSame({ ...seen, offset: cursor.offset }, expected, `seed ${seed}`)) break;
  }
});
