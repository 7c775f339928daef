/** Detects a text file's encoding, format and CSV layout from its first bytes. */
import { Charset, detectEncoding } from '../../bytes/charset.js';
import type { Content } from '../../bytes/content.js';
import { MAX_RECORD_BYTES } from '../../bytes/limits.js';
import { Halt } from '../../bytes/problems.js';
import { type Ending, TextWindow } from '../../bytes/window.js';
import type { Settings } from '../options/settings.js';
import type { Members } from '../schema/slots.js';
import { isOneColumn } from './csv-header.js';
import { type CsvLayout, layoutOf } from './csv-layout.js';
import { sampleCsv } from './csv-sample.js';

/** The state in the cursor of a text file. It is stored, so its keys must not change. */
export interface TextState {
  format: 'json' | 'csv' | 'text';
  encoding?: string;
  /** True if some record was not UTF-8 and was read as Windows-1252. */
  fellBack?: boolean;
  csv?: CsvLayout;
  decimalMark?: '.' | ',';
  dayFirst?: boolean;
  /** True if the cursor is inside a JSON array of records. */
  inArray?: boolean;
  /**
   * What comes just before the cursor, where that affects how reading resumes:
   *
   * - `record`: a record whose line has been counted, but whose line end has not been read.
   * - `cut`: a line without a line end, which was taken as whole.
   * - `overlong`: the first part of a line that was refused for its length.
   * - `cr`: a carriage return, to which a line feed may belong.
   */
  after?: 'record' | 'cut' | 'overlong' | 'cr';
}

export const HEAD_BYTES = 2 ** 16;

const OTHER_FILES: [RegExp, string][] = [
  [/^PK\cC\cD/, 'a ZIP archive or an Excel workbook'],
  [/^\xd0\xcf\cQ\xe0/, 'an old Excel workbook'],
  [/^BZh\d1AY/, 'compressed with bzip2'],
  [/^\xfd7zXZ/, 'compressed with xz'],
  [/^Obj\cA/, 'Avro'],
  [/^%PDF-/, 'a PDF document'],
  [/^[^]{257}ustar[\0 ]/, 'a tar archive'],
  [/^\xff\xfe\0\0|^\0\0\xfe\xff/, 'UTF-32 text'],
];

/** Returns a file's first state and the length of its byte order mark. A file of only white space has no state yet. */
export async function sniff(
  content: Content,
  ending: Ending,
  path: string,
  settings: Settings,
  known: Members,
): Promise<{ state?: TextState; markBytes: number }> {
  for (let length = HEAD_BYTES; ; length *= 4) {
    const head = await content.read(0, Math.min(length, content.end));
    const whole = length >= content.end;
    if (head.length < 4 && ending === 'open' && !/[\n}]/.test(head.toString('latin1'))) throw tooShort();
    const found = detectEncoding(head);
    const encoding = found.markBytes > 0 ? found.encoding : (settings.encoding ?? found.encoding);
    const charset = new Charset(encoding);
    const window = new TextWindow(charset.view(head.subarray(found.markBytes)), whole ? ending : 'more');
    if (!/^[ \t\r\n]*[{[]/.test(window.text)) refuseBinary(head, window.text, settings);
    const layout = describe(window, charset, path, settings, known);
    if (layout) return { state: { ...layout, ...charset.state }, markBytes: found.markBytes };
    if (whole && !/\S/.test(window.text)) return { markBytes: 0 };
    if (whole) throw tooShort();
    if (length > MAX_RECORD_BYTES) {
      throw new Halt('failed', `The first row is longer than the limit of ${MAX_RECORD_BYTES >> 20} MiB`);
    }
  }
}

function tooShort(): Halt {
  return new Halt('unsettled', 'The file is too short so far to tell how to read it');
}

function refuseBinary(head: Buffer, text: string, { format, sep }: Settings): void {
  const start = head.toString('latin1', 0, 300);
  const other = OTHER_FILES.find(([magic]) => magic.test(start))?.[1];
  if (other) throw new Halt('failed', `The file is ${other}, which Silt does not read`);
  if (format !== 'auto' || sep) return;
  // NULs do not count as binary, because a power cut leaves them in text files.
  const sample = text.slice(0, 4096).replaceAll('\0', '');
  if (sample.replace(/[^\cA-\cH\cN-\cY]/g, '').length > 1 + sample.length / 50) {
    throw new Halt('failed', 'The file is binary, and not Parquet, gzip or zstd');
  }
}

/** Detects the format and the CSV layout, or returns undefined if the window is too short to show them. */
function describe(
  window: TextWindow,
  charset: Charset,
  path: string,
  settings: Settings,
  known: Members,
): TextState | undefined {
  const { format } = settings;
  if (format === 'json' || format === 'text') return { format };
  if (format === 'auto' && looksLikeJson(window.text)) return { format: 'json' };
  if (format === 'auto' && /^\s*(?:[[{]\s*)?$/.test(window.text)) return undefined;
  const sample = sampleCsv(window, charset, settings, known);
  const { rows, cellCount, agreeing } = sample;
  if (rows.length === 0 && window.closed && /\S/.test(window.text)) {
    return { format: 'csv', csv: { sep: sample.sep, columns: ['_c0'], headerLines: sample.hintLines } };
  }
  // A first line alone may be a title, with the header still to come.
  const enough = rows.length > 1 || (rows[0]?.width > 1 && window.ending === 'open');
  if (rows.length === 0 || !(enough || window.closed || window.text.length > MAX_RECORD_BYTES / 2)) return undefined;
  const isTable = cellCount > 1 && (agreeing > 1 || rows.length <= 2);
  if (format === 'auto' && !(isTable && agreeing > 1) && /\.(?:nd)?jsonl?(?:\.\w+)?$/i.test(path)) {
    if (!rows[0].cells.some((cell) => known.find(cell))) return { format: 'json' };
  }
  const isCsv = format === 'csv' || settings.declared || settings.sep || /\.[ct]sv(?:\.\w+)?$/i.test(path);
  if (isCsv || isTable || rows[0].width > 1 || isOneColumn(sample, known)) {
    return { format: 'csv', csv: layoutOf(sample, charset, settings, known) };
  }
  if (known.list.length === 0 || known.find('value')?.slot.type.kind === 'string') return { format: 'text' };
  throw new Halt('failed', 'The file looks like neither JSON nor CSV; if it is one of them or text, set format');
}

/** Recognises JSON, even if the file starts inside a line or with a comment. A GUID in braces is not JSON. */
function looksLikeJson(text: string): boolean {
  return (
    /^[\s\p{Cc}]*(?:\[\s*)?(?:\{(?![\dA-Fa-f]{8}-)|\]\s*$)/u.test(text) ||
    /^\s*\[\s*(?:["[]|-?[\d.]+\s*,)/.test(text) ||
    /^[ \t]*(?:\[\s*)?\{\s*"[^"\n]*"\s*:/m.test(text.slice(0, 8192))
  );
}
