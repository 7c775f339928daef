// The exact path defines what input means. These hold the vectorised path, and reading in pieces, to it.
import { isDeepStrictEqual } from 'node:util';
import { gzipSync } from 'node:zlib';
import t from 'tap';
import { DuckJob } from '#silt/engine/duck-job.js';
import { isRelation } from '#silt/engine/job.js';
import { BadRecord } from '#silt/formats/bytes/problems.js';
import { splitCells } from '#silt/formats/bytes/csv-cells.js';
import { parseJson } from '#silt/formats/records/values/json-parser.js';
import { RawNumber, RawObject } from '#silt/formats/records/values/raw.js';
import { decode } from '../support/decode.js';
import { randomCase, uniformCase } from '../support/inputs.js';
import { seeded } from '../support/random.js';

const SEEDS = Number(process.env.SILT_SEEDS ?? 150);
const EXACT = { minVectorisedBytes: Infinity, minByNameBytes: Infinity };

/** Rows keep their order only within a file; with provenance, the sorted rows still say where each came from. */
function comparable({ schema, rows, rejects, results }) {
  // The order of day and month is sought only for lines that the exact path reads.
  for (const { cursor } of results) delete cursor.state?.dayFirst;
  return { schema, rows: rows.toSorted(), rejects, results };
}

t.test('both paths give the same schema, rows, rejects and cursors', async (t) => {
  let [vectorised, all, rejected] = [0, 0, 0];
  for (let seed = 0; seed < SEEDS; seed++) {
    const random = seeded(seed);
    const { options, files, earlier } = randomCase(random);
    const schema = earlier && (await decode(earlier, options, { tuning: EXACT })).schema;
    const request = { schema, provenance: random.chance(0.3), maxBytes: random.chance(0.1) ? 500 : 2 ** 28 };
    const tuning = { minVectorisedBytes: 0, minByNameBytes: random.pick([0, Infinity]) };
    const exact = await decode(files, options, { ...request, tuning: EXACT });
    const inputs = files.map((file) => ({ ...file, inMemory: seed % 2 === 0 }));
    const fast = await decode(inputs, options, { ...request, tuning });
    if (!t.strictSame(comparable(fast), comparable(exact), `seed ${seed}`)) break;
    all += fast.rows.length;
    rejected += fast.rejects.length;
    vectorised += fast.parts.reduce(
      (rows, part) => (isRelation(part) ? rows : rows - part.rows.length),
      fast.rows.length,
    );
  }
  t.ok(vectorised > all / 3, `DuckDB read ${vectorised} of ${all} rows`);
  t.ok(rejected > SEEDS, `${rejected} records were rejected`);
});

const BY_NAME = { minVectorisedBytes: 0, minByNameBytes: 0 };
const isConverted = ({ parts }) => parts.some((part) => part.sql?.includes('read_parquet'));

t.test('lines that are converted by a template give what the exact path gives', async (t) => {
  let converted = 0;
  for (let seed = 0; seed < SEEDS; seed++) {
    const { options, files, earlier } = uniformCase(seeded(seed));
    const request = { schema: (await decode(earlier, options, { tuning: EXACT })).schema, provenance: seed % 2 === 0 };
    const exact = await decode(files, options, { ...request, tuning: EXACT });
    const fast = await decode(files, options, { ...request, tuning: BY_NAME });
    if (!t.strictSame(comparable(fast), comparable(exact), `seed ${seed}`)) break;
    if (isConverted(fast)) converted++;
  }
  t.ok(converted > SEEDS / 2, `files of ${converted} batches were converted`);
});

t.test('a template takes a value only if it reads it exactly', async (t) => {
  const times = (...texts) => texts.map((each) => `"${each}"`);
  const cases = {
    INT: { taken: ['0', '-999999999'], left: ['-0', '01', '2147483648', '1.0', '1e2', '-', 'true'] },
    BIGINT: { taken: ['-999999999999999', '4294967296', '-1', '2147483648'], left: ['9007199254740993'] },
    DOUBLE: {
      taken: ['-0.0', '0.1', '0.00000000000001', '99999999999999.9', '7'],
      left: ['-0', '1.', '.5', '1e5', '0.30000000000000004'],
    },
    BOOLEAN: { taken: ['true', 'false', 'null'], left: ['fals', 'falsy', '1'] },
    STRING: { taken: ['""', '"é"', '"null"'], left: ['"a\\"b"', '"\t"', '1'] },
    TIMESTAMP: {
      taken: times('1700-01-01 00:00:00', '2199-12-31T23:59:59.999999-14:59', '2024-02-29T00:00:00.1+02:00'),
      left: times(
        ...['2026-02-29', '1900-02-29', '2026-04-31', '2026-13-01', '2026-00-10', '2999-01-01'].map(
          (day) => `${day}T00:00:00Z`,
        ),
        ...['24:00:00Z', '00:60:00Z', '00:00:60Z', '00:00:00.Z', '00:00:00.1234567Z', '00:00:00+15:00'].map(
          (time) => `2026-01-01T${time}`,
        ),
      ),
    },
  };
  for (const [type, { taken, left }] of Object.entries(cases)) {
    for (const value of [...taken, ...left]) {
      const [file, options] = [`{"a":null}\n{"a":${value}}\n`, { schema: `a ${type}` }];
      const fast = await decode(file, options, { tuning: BY_NAME });
      t.strictSame(
        { ...comparable(fast), converted: isConverted(fast) },
        { ...comparable(await decode(file, options, { tuning: EXACT })), converted: taken.includes(value) },
        `${value} as ${type}`,
      );
    }
  }
});

t.test('a file that cannot be converted for want of scratch space is read where it lies', async (t) => {
  const { scratchPath } = DuckJob.prototype;
  t.capture(DuckJob.prototype, 'scratchPath', function (extension) {
    return scratchPath.call(this, extension) + (extension.endsWith('.gz') ? '' : '/missing');
  });
  const fast = await decode('{"a":1}\n{"a":2}\n', { schema: 'a INT' }, { tuning: BY_NAME });
  t.strictSame([fast.rows, fast.parts.map(isRelation), isConverted(fast)], [['{"a":1}', '{"a":2}'], [true], false]);
});

t.test('a converted file of several row groups keeps its order, its nulls and its line numbers', async (t) => {
  const rows = Array.from({ length: 9000 }, (_, i) => ({ a: i % 700 < 300 ? null : i, b: `${i}`.repeat(250) }));
  const file = rows.map((row) => JSON.stringify(row)).join('\n');
  const fast = await decode(file, { schema: 'a INT, b STRING' }, { provenance: true });
  t.ok(isConverted(fast));
  const expected = rows.map((row, i) => JSON.stringify({ ...row, _silt_input: 0, _silt_line: i + 1 }));
  t.ok(isDeepStrictEqual(fast.rows, expected));
});

t.test('small files that are taken whole give what the exact path gives', async (t) => {
  const texts = [
    '{"a":1}\n',
    '{"a":2}\r\n{"a":3}\r\n',
    '{"a":4}',
    '{"a":5}\n{"a":1.5}\n',
    '{"a":6}\n\n',
    '{"b":"é"}\n',
  ];
  const files = [...texts, ...texts].map((bytes) => ({ bytes, inMemory: true }));
  for (const options of [{ schema: 'a INT, b STRING' }, {}, { format: 'text' }, { encoding: 'windows-1252' }]) {
    for (const request of [{ provenance: true }, { maxBytes: 20 }]) {
      const exact = await decode(files, options, { ...request, tuning: EXACT });
      const fast = await decode(files, options, { ...request, tuning: { ...EXACT, minVectorisedBytes: 0 } });
      t.strictSame(comparable(fast), comparable(exact), JSON.stringify([options, request]));
    }
  }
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

/** Inserts, removes and repeats bytes, with a taste for those that mean something. */
function mangle(random, bytes) {
  const pieces = [...'{}[]",:;\\\n\r\t 0-.eE', 'null', '\\u', '\0', '\xff', '\xc3', '""', 'PAR1'];
  for (let edits = 1 + random.int(4); edits > 0; edits--) {
    const at = random.int(bytes.length + 1);
    const inserted = random.chance(0.8)
      ? Buffer.from(random.pick(['', ...pieces]), 'latin1')
      : bytes.subarray(random.int(at), at);
    bytes = Buffer.concat([bytes.subarray(0, at), inserted, bytes.subarray(at + random.pick([0, 1, 1, 5, 500]))]);
  }
  return bytes;
}

t.test('the JSON parser agrees with JSON.parse on mangled records', async (t) => {
  const plain = (raw) => {
    if (raw instanceof RawNumber) return Number(raw.text);
    if (raw instanceof RawObject) return Object.fromEntries(raw.keys.map((key, i) => [key, plain(raw.values[i])]));
    return Array.isArray(raw) ? raw.map(plain) : raw;
  };
  const attempt = (parse, Refusal) => {
    try {
      return parse();
    } catch (error) {
      if (error instanceof Refusal) return 'refused';
      throw error;
    }
  };
  const record = Buffer.from(
    String.raw`{"a": [1, -0.5e-3, true, null, {}], "b\n\u00e9": {"c": "x\"y\\", "d": []}, "e": 10}`,
  );
  let valid = 0;
  for (let seed = 0; seed < SEEDS * 100; seed++) {
    // Without the line end, a bare number could be unfinished.
    const text = `${mangle(seeded(seed), record)}\n`;
    const [ours, theirs] = [
      attempt(() => plain(parseJson(text)), BadRecord),
      attempt(() => JSON.parse(text), SyntaxError),
    ];
    if (!isDeepStrictEqual(ours, theirs)) return t.strictSame(ours, theirs, `seed ${seed}: ${text}`);
    if (ours !== 'refused') valid++;
  }
  t.ok(valid > SEEDS, `${valid} were still JSON`);
});

t.test('CSV cells come back as they were written', async (t) => {
  for (let seed = 0; seed < SEEDS * 20; seed++) {
    const random = seeded(seed);
    const cell = () => Array.from({ length: random.int(5) }, () => random.pick('a ,;"\\\n\té')).join('');
    const [cells, sep] = [Array.from({ length: 1 + random.int(4) }, cell), random.pick(',;\t')];
    const record = cells.map((each) => (/^[aé\\]*$/.test(each) ? each : `"${each.replaceAll('"', '""')}"`)).join(sep);
    if (!isDeepStrictEqual(splitCells(record, sep, '"'), cells)) return t.fail(`seed ${seed}: ${record}`);
  }
  t.pass('for every seed');
});

t.test('a mangled file is accounted for, or says why it is not', async (t) => {
  for (let seed = 0; seed < SEEDS * 4; seed++) {
    const random = seeded(seed);
    const { options, files } = randomCase(random);
    const pretty = (bytes) =>
      Buffer.from(
        `[${bytes
          .toString()
          .replaceAll('}\n', '},\n')
          .replace(/([{,])"/g, '$1\n  "')}]`,
      );
    const bytes = mangle(random, random.pick([(same) => same, pretty, gzipSync])(files[0].bytes));
    const { result, rows, rejects } = await decode(bytes, options, { provenance: true });
    const numbers = [...rows.map((row) => JSON.parse(row)._silt_line), ...rejects.map(({ line }) => line)];
    const facts = {
      counted: result.rows === rows.length && result.rejectedRows === rejects.length,
      numberedOnce: new Set(numbers).size === numbers.length,
      explained: result.outcome === 'complete' ? result.cursor.offset === bytes.length : Boolean(result.reason),
      ended: ['complete', 'waiting', 'failed'].includes(result.outcome),
    };
    if (Object.values(facts).includes(false)) return t.fail(`seed ${seed}`, { facts, result });
  }
  t.pass('for every seed');
});
