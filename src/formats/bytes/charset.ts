/**
 * Text whose encoding is neither set nor shown by its first bytes is read as UTF-8, or else as Windows-1252. No
 * statistical detector is used: on short sensor records, chardet and jschardet take "°C" for Chinese or Thai.
 */
import { isUtf8 } from 'node:buffer';
import { createRequire } from 'node:module';
import type * as Encodings from '@exodus/bytes/encoding.js';
import { BadRecord } from './problems.js';

type Decoder = InstanceType<typeof Encodings.TextDecoder>;

const require = createRequire(import.meta.url);

/** Names that Java and Python accept and the WHATWG Encoding standard lacks. */
const ALIASES = new Map([
  ['utf-8-sig', 'utf-8'],
  ['latin-1', 'latin1'],
  ['cp932', 'shift_jis'],
  ['cp936', 'gbk'],
  ['cp949', 'euc-kr'],
]);

/** How a file's first bytes show its encoding: by a byte order mark, or in UTF-16 by the zeros in ASCII characters. */
const SIGNATURES = [
  { start: /^\xef\xbb\xbf/, encoding: 'utf-8', markBytes: 3 },
  { start: /^\xff\xfe/, encoding: 'utf-16le', markBytes: 2 },
  { start: /^\xfe\xff/, encoding: 'utf-16be', markBytes: 2 },
  { start: /^[^\0]\0[^\0]\0/, encoding: 'utf-16le', markBytes: 0 },
  { start: /^\0[^\0]\0[^\0]/, encoding: 'utf-16be', markBytes: 0 },
];

/** Matches bytes that Windows-1252 lacks, and the runs of non-ASCII bytes that Cyrillic, Greek and Asian text has. */
const NOT_WESTERN = /[\x81\x8d\x8f\x90\x9d]|[\x80-\xff]{4}/;
const NOT_ASCII = /[\x80-\xff]/;

/**
 * Throws if the encoding is unknown. Node's own TextDecoder is not used, because some releases decode Windows-1252 as
 * Latin-1. The library takes some 45 ms to load, so it is loaded on first use, which never comes for ASCII input.
 */
export function textDecoder(label: string, options?: { fatal: boolean; ignoreBOM: boolean }): Decoder {
  const { TextDecoder } = require('@exodus/bytes/encoding.js') as typeof Encodings;
  return new TextDecoder(ALIASES.get(label.toLowerCase()) ?? label, options);
}

/** Returns the standard name of an encoding, and throws if a stream cannot read that encoding. */
export function encodingNamed(label: string): string {
  if (/^utf-?32/i.test(label)) throw new Error('UTF-32 is not supported');
  try {
    const { encoding } = textDecoder(label);
    // ISO-2022-JP spells Japanese with ASCII bytes, so line ends and quotes cannot be found before it is decoded.
    if (encoding !== 'iso-2022-jp') return encoding;
  } catch {
    // The library's error is dropped, because the message below is clearer.
  }
  throw new Error(`"${label}" is not an encoding that Silt reads, such as UTF-8, UTF-16 or windows-1252`);
}

/** Returns the encoding that the start of a file shows, if it shows one, and the length of the byte order mark. */
export function detectEncoding(head: Buffer): { encoding?: string; markBytes: number } {
  const first = head.toString('latin1', 0, 4);
  return SIGNATURES.find(({ start }) => start.test(first)) ?? { markBytes: 0 };
}

/**
 * Turns the bytes of one file into text. Records are first found in a "view": a string with one character for each byte
 * (for each two in UTF-16), so that a position in the view gives a position in the file. Each record is then decoded on
 * its own, so invalid bytes cost only the record that holds them.
 */
export class Charset {
  readonly unitBytes: 1 | 2;
  private decoder?: Decoder;

  constructor(
    private encoding?: string,
    /** True once a record of a file with no known encoding has been read as Windows-1252. */
    private fellBack = false,
  ) {
    this.unitBytes = encoding?.startsWith('utf-16') ? 2 : 1;
  }

  /** The fields that a cursor stores, from which a later batch builds the same Charset. */
  get state(): { encoding?: string; fellBack?: boolean } {
    return { encoding: this.encoding, fellBack: this.fellBack || undefined };
  }

  get maybeUtf8(): boolean {
    return this.encoding === undefined || this.encoding === 'utf-8';
  }

  view(bytes: Buffer): string {
    if (this.unitBytes === 1) return bytes.toString('latin1');
    const whole = bytes.subarray(0, bytes.length & ~1);
    return (this.encoding === 'utf-16be' ? Buffer.from(whole).swap16() : whole).toString('utf16le');
  }

  /** Notes that the file holds valid non-ASCII UTF-8, so invalid bytes after it are damage, not another encoding. */
  sawUtf8(): void {
    if (!this.fellBack) this.encoding ??= 'utf-8';
  }

  /** Decodes the view of one record. */
  decode(view: string): string | BadRecord {
    if (this.unitBytes === 2) return view.isWellFormed() ? view : this.invalidText();
    if (!NOT_ASCII.test(view)) return view;
    const bytes = Buffer.from(view, 'latin1');
    // Windows-1252 is never stored as the file's encoding, since this record may be a damaged line of a UTF-8 file.
    const encoding = this.encoding ?? (isUtf8(bytes) ? 'utf-8' : 'windows-1252');
    if (encoding === 'utf-8') this.sawUtf8();
    else if (this.encoding === undefined) {
      if (NOT_WESTERN.test(view)) return this.invalidText();
      this.fellBack = true;
    }
    if (this.decoder?.encoding !== encoding) this.decoder = textDecoder(encoding, { fatal: true, ignoreBOM: true });
    try {
      return this.decoder.decode(bytes);
    } catch {
      return this.invalidText();
    }
  }

  /** Decodes the text of a reject. This never fails, because a byte that cannot be decoded is written as \xNN. */
  show(view: string): string {
    const text = new Charset(this.encoding).decode(view);
    if (typeof text === 'string') return text;
    if (this.unitBytes === 2) return view.toWellFormed();
    return view.replace(/[\x80-\xff]+/g, (run) => {
      const bytes = Buffer.from(run, 'latin1');
      return this.maybeUtf8 && isUtf8(bytes) ? bytes.toString() : bytes.toString('hex').replace(/../g, '\\x$&');
    });
  }

  private invalidText(): BadRecord {
    const expected = this.encoding?.toUpperCase() ?? 'UTF-8 or Windows-1252';
    return new BadRecord(`The text is not valid ${expected}; if the file has another encoding, set encoding`);
  }
}
