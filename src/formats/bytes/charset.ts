import { isUtf8 } from 'node:buffer';
import { Misfit } from './problems.js';

/** The characters of Windows-1252 from 0x80 to 0x9f. Some releases of Node decode them as Latin-1's control codes. */
const WINDOWS_1252 = '€\x81‚ƒ„…†‡ˆ‰Š‹Œ\x8dŽ\x8f\x90‘’“”•–—˜™š›œ\x9džŸ';
/** Bytes that Windows-1252 lacks, and runs that no western language has but Cyrillic, Greek and Asian text does. */
const NOT_WESTERN = /[\x81\x8d\x8f\x90\x9d]|[\x80-\xff]{4}/;
const BEYOND_ASCII = /[\x80-\xff]/;

const JAVA_NAMES: Record<string, string> = {
  utf8: 'utf-8',
  'utf-8-sig': 'utf-8',
  'latin-1': 'latin1',
  cp932: 'shift_jis',
  cp936: 'gbk',
  cp949: 'euc-kr',
};

/** The standard name of an encoding. */
export function encodingNamed(label: string): string {
  const lower = label.toLowerCase();
  if (/^utf-?32/.test(lower)) throw new Error('UTF-32 is not supported');
  try {
    const { encoding } = new TextDecoder(JAVA_NAMES[lower] ?? lower);
    // It spells other characters with ASCII's bytes, so lines and quotes cannot be found in it.
    if (encoding !== 'iso-2022-jp') return encoding;
  } catch {
    // The message below says more than Node's.
  }
  throw new Error(`"${label}" is not an encoding that Silt reads, such as UTF-8, UTF-16 or windows-1252`);
}

/** The encoding that the start of a file shows, and the length of its byte order mark. */
export function detectEncoding(head: Buffer): { encoding?: string; markBytes: number } {
  if (head[0] === 0xef && head[1] === 0xbb && head[2] === 0xbf) return { encoding: 'utf-8', markBytes: 3 };
  if (head[0] === 0xff && head[1] === 0xfe) return { encoding: 'utf-16le', markBytes: 2 };
  if (head[0] === 0xfe && head[1] === 0xff) return { encoding: 'utf-16be', markBytes: 2 };
  if (head[0] && head[1] === 0 && head[2] && head[3] === 0) return { encoding: 'utf-16le', markBytes: 0 };
  if (head[0] === 0 && head[1] && head[2] === 0 && head[3]) return { encoding: 'utf-16be', markBytes: 0 };
  return { markBytes: 0 };
}

/**
 * Records are found in a "view" of the bytes, which has one character for each byte (for each two in UTF-16), so that
 * a position in it is a position in the file. Each record is then decoded on its own, and bad bytes cost only that one.
 */
export class Charset {
  readonly unitBytes: 1 | 2;

  private decoder?: InstanceType<typeof TextDecoder>;

  /** Without an `encoding`, the first UTF-8 beyond ASCII sets it. */
  constructor(
    private encoding?: string /** Whether a record was read as Windows-1252 for not being UTF-8. */,
    private fellBack = false,
  ) {
    this.unitBytes = encoding?.startsWith('utf-16') ? 2 : 1;
  }

  /** What a cursor keeps of it. */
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

  /** Tells of valid UTF-8 beyond ASCII. After it, other bytes are damage rather than another encoding. */
  sawUtf8(): void {
    if (!this.fellBack) this.encoding ??= 'utf-8';
  }

  decode(view: string): string {
    if (this.unitBytes === 2) {
      if (view.isWellFormed()) return view;
    } else if (!BEYOND_ASCII.test(view)) {
      return view;
    } else if (this.maybeUtf8) {
      const bytes = Buffer.from(view, 'latin1');
      if (isUtf8(bytes)) {
        this.sawUtf8();
        return bytes.toString('utf8');
      }
      if (this.encoding === undefined && !NOT_WESTERN.test(view)) {
        this.fellBack = true;
        return fromWindows1252(view);
      }
    } else if (this.encoding === 'windows-1252') {
      return fromWindows1252(view);
    } else {
      try {
        return (this.decoder ??= new TextDecoder(this.encoding, { fatal: true })).decode(Buffer.from(view, 'latin1'));
      } catch {
        // It is refused below.
      }
    }
    const expected = this.encoding?.toUpperCase() ?? 'UTF-8 or Windows-1252';
    throw new Misfit(`The text is not valid ${expected}; if the file has another encoding, set encoding`);
  }

  /** Text for a reject, which never fails: a byte that cannot be decoded is spelt as \xNN. */
  show(view: string): string {
    try {
      return new Charset(this.encoding).decode(view);
    } catch {
      if (this.unitBytes === 2) return view.toWellFormed();
      return view.replace(/[\x80-\xff]+/g, (run) => {
        const bytes = Buffer.from(run, 'latin1');
        return isUtf8(bytes) ? bytes.toString('utf8') : bytes.toString('hex').replace(/../g, '\\x$&');
      });
    }
  }
}

function fromWindows1252(view: string): string {
  return view.replace(/[\x80-\x9f]/g, (byte) => WINDOWS_1252[byte.charCodeAt(0) - 0x80]);
}
