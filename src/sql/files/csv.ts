import { SiltError } from '../../core/errors.js';
import * as t from '../../core/types.js';
import type { DataType, Schema } from '../../core/types.js';
import type { Row } from '../../core/values.js';
import { unsupported } from '../../dialect/errors.js';
import { readCell } from '../../dialect/functions/csv.js';
import { splitRecord, type CsvSyntax } from '../../formats/bytes/csv-cells.js';
import { aliased, sql, text, type DuckSql, type Relation } from '../../relation/relation.js';
import { MAX_RECORD_CHARS, readLines, recordTooLong, type LineReader } from './lines.js';
import type { SourceFile } from './list.js';
import { badOption, type FileOptions } from './options.js';
import { dataFields, FILE_INDEX, fromText, nothingToInfer, parsedRows, type FileSource } from './source.js';

/** This is Spark's default for `maxColumns`. */
const MAX_COLUMNS = 20_480;

/** `cells` is filled only for a line with quotes. DuckDB splits the other lines, which is far quicker. */
const RECORD: Schema = [FILE_INDEX, t.field('line', t.STRING), t.field('cells', t.arrayOf(t.STRING))];

export async function readCsv(source: FileSource): Promise<Relation> {
  const { job, store, files, options } = source;
  const syntax = syntaxOf(options);
  let first: string[] | undefined;
  const onFirst = (file: number, cells: string[]): string[] => {
    first ??= cells;
    if (source.checks && options.flag('header') && headerKey(cells) !== headerKey(first)) {
      throw malformed(
        files[file],
        `its header (${cells.join(', ')}) is not that of the files before it (${first.join(', ')})`,
      );
    }
    return first;
  };
  const records = readLines(store, files, { encoding: options.text('encoding'), signal: job.signal }, (file, emit) =>
    recordReader(source, file, syntax, emit, (cells) => onFirst(file, cells)),
  );
  const loaded = await job.load(RECORD, records);
  const named = source.schema ?? (first && columnsOf(first, options));
  if (!named) throw nothingToInfer('CSV');
  const fields = dataFields(named, options);
  const cells = fields.map((_, i) => sql`${cleaned(sql`cells[${i + 1}]`, options)} AS t${i}`);
  const from = sql`(SELECT ${[sql`file, line, len(cells) AS width`, ...cells]} FROM (
    SELECT c0 AS file, c1 AS line, coalesce(c2, string_split(c1, ${text(syntax.sep)})) AS cells
    FROM ${aliased(loaded, sql`records`)}))`;
  const types = !source.schema && options.flag('inferSchema') ? await inferTypes(source, from, fields.length) : [];
  const schema = named.map((each) => ({ ...each, type: types[fields.indexOf(each)] ?? each.type }));
  return parsedRows(source, schema, {
    from,
    broken: sql`width <> ${fields.length}`,
    convert(index) {
      const cell = sql`t${fields.indexOf(named[index])}`;
      const value = fromCell(cell, schema[index].type, options);
      return { sql: value, bad: sql`(${cell} IS NOT NULL AND ${value} IS NULL)` };
    },
  });
}

function headerKey(header: readonly string[]): string {
  return JSON.stringify(header.map((name) => name.trim().toLowerCase()));
}

function malformed({ path }: SourceFile, reason: string): SiltError {
  return new SiltError('invalid', 'MALFORMED_RECORD_IN_PARSING', `Cannot read ${path}: ${reason}`);
}

function syntaxOf(options: FileOptions): CsvSyntax {
  const sep = (options.text('sep') ?? ',').replaceAll('\\t', '\t');
  if (sep === '') throw badOption('sep', 'it cannot be empty');
  const [quote, escape] = [options.character('quote', '"'), options.character('escape', '\\')];
  // A doubled quote is one quote here. Spark would keep both, and cut the cell at its next separator.
  return { sep, quote, escape, doubling: true, trim: false };
}

/** Joins one file's lines into records. `onFirst` receives this file's first record, and returns the first file's. */
function recordReader(
  { files, options, checks }: FileSource,
  file: number,
  syntax: CsvSyntax,
  emit: (row: Row) => void,
  onFirst: (cells: string[]) => string[],
): LineReader {
  const [header, multiLine] = [options.flag('header'), options.flag('multiLine')];
  const comment = options.character('comment', '');
  let toSkip = options.count('skipRows');
  let started = false;
  let width = 0;
  /** The lines so far of a record whose quotes are open. */
  let open: string | undefined;
  const record = (line: string, cells?: string[]): void => {
    if (!started) width = onFirst(cells ?? line.split(syntax.sep)).length;
    if (checks === 'records' && (cells ?? line.split(syntax.sep)).slice(width).some(Boolean)) {
      throw malformed(files[file], `a record has more than the ${width} fields of the first: ${line.slice(0, 200)}`);
    }
    if (started || !header) emit([file, line, cells ?? null]);
    [started, open] = [true, undefined];
  };
  const end = (): void => void (open !== undefined && record(open, splitRecord(open, syntax).cells));
  return {
    line(line) {
      if (open !== undefined) {
        open += `\n${line}`;
        if (open.length > MAX_RECORD_CHARS) throw recordTooLong(files[file]);
        // The new line starts inside quotes, so splitting it alone shows whether the record ends here.
        if (!splitRecord(syntax.quote + line, syntax).open) end();
      } else if (toSkip > 0) toSkip--;
      else if (line.trim() !== '' && line[0] !== comment) {
        const split = syntax.quote !== '' && line.includes(syntax.quote) ? splitRecord(line, syntax) : undefined;
        if (split?.open && multiLine) open = line;
        else record(line, split?.cells);
      }
    },
    end() {
      if (open !== undefined && checks === 'records') {
        throw malformed(files[file], `a quote is never closed: ${open.slice(0, 200)}`);
      }
      end();
    },
  };
}

/** Names columns as Spark does: an unnamed column by its position, and a repeated name with its position appended. */
function columnsOf(first: string[], options: FileOptions): Schema {
  if (first.length > MAX_COLUMNS) throw unsupported(`A CSV file of more than ${MAX_COLUMNS} columns`);
  const [lead, trail] = [options.flag('ignoreLeadingWhiteSpace'), options.flag('ignoreTrailingWhiteSpace')];
  const header = first.map((name) => (lead ? name.trimStart() : name)).map((name) => (trail ? name.trimEnd() : name));
  const lowered = header.map((name) => name.toLowerCase());
  return header.map((name, i) => {
    if (!options.flag('header') || name === '' || name === options.text('nullValue'))
      return t.field(`_c${i}`, t.STRING);
    const repeats = lowered.indexOf(lowered[i]) !== lowered.lastIndexOf(lowered[i]);
    return t.field(repeats ? `${name}${i}` : name, t.STRING);
  });
}

function cleaned(cell: DuckSql, options: FileOptions): DuckSql {
  const blanks = text(' \t');
  const led = options.flag('ignoreLeadingWhiteSpace') ? sql`ltrim(${cell}, ${blanks})` : cell;
  const trimmed = options.flag('ignoreTrailingWhiteSpace') ? sql`rtrim(${led}, ${blanks})` : led;
  return sql`nullif(nullif(${trimmed}, ''), ${text(options.text('nullValue') ?? '')})`;
}

const WHOLE = text('[+-]?\\d+');

function fromCell(cell: DuckSql, type: DataType, options: FileOptions): DuckSql {
  return readCell(cell, type, (value) => fromText(value, type, options));
}

/** The type for integers that are too long for BIGINT. */
const LONG_WHOLE = t.decimal(t.MAX_DECIMAL_PRECISION, 0);
/** A column gets the first of these types that holds all of its values. */
const CANDIDATES = [t.INTEGER, t.LONG, LONG_WHOLE, t.DOUBLE, t.DATE, t.TIMESTAMP, t.BOOLEAN];

async function inferTypes({ job, options }: FileSource, from: DuckSql, count: number): Promise<DataType[]> {
  const cells = Array.from({ length: count }, (_, i) => sql`t${i}`);
  const fits = (cell: DuckSql, type: DataType): DuckSql => {
    const parses = sql`${fromCell(cell, type, options)} IS NOT NULL`;
    if (type === LONG_WHOLE) return sql`regexp_full_match(${cell}, ${WHOLE}) AND ${parses}`;
    if (type !== t.DATE || options.text('dateFormat') !== undefined) return parses;
    return sql`regexp_full_match(${cell}, ${text('\\d{4}-\\d\\d-\\d\\d')}) AND ${parses}`;
  };
  // Each search stops at the first value that does not fit, so most candidates cost only one chunk of rows.
  const probes = cells.map((cell) => {
    const present = sql`FROM cells WHERE ${cell} IS NOT NULL`;
    const holds = CANDIDATES.map((type) => sql`(SELECT 1 ${present} AND NOT (${fits(cell, type)}) LIMIT 1) IS NULL`);
    return sql`(SELECT max(length(ltrim(${cell}, '+-0'))) FROM cells), list_position([${holds}], true)`;
  });
  const types: DataType[] = [];
  const split = await job.materialize({
    schema: cells.map(() => t.field('cell', t.STRING)),
    sql: sql`SELECT ${cells} FROM ${from}`,
  });
  for (const probe of probes) {
    const [[digits, position]] = await job.collect({
      schema: [t.field('digits', t.LONG), t.field('position', t.INTEGER)],
      sql: sql`WITH cells(${cells}) AS NOT MATERIALIZED (${split.sql}) SELECT ${probe}`,
    });
    const type = digits === null || position === null ? t.STRING : CANDIDATES[(position as number) - 1];
    types.push(type === LONG_WHOLE ? t.decimal(Math.max(20, Number(digits)), 0) : type);
  }
  return types;
}
