import type { Charset } from '../../bytes/charset.js';
import { BadRecord } from '../../bytes/problems.js';
import type { TextWindow } from '../../bytes/window.js';
import { RawObject } from '../values/raw.js';
import { UNENDED_LINE, type Frame, type Framer } from './framing.js';

/** Reads the `text` format, in which each line is a row with one column. */
export class LineFramer implements Framer {
  readonly endsWithLine = true;
  readonly keepsEmptyLines = true;
  private readonly keys: string[];

  constructor(
    column: string,
    private readonly charset: Charset,
  ) {
    this.keys = [column];
  }

  frame(window: TextWindow, start: number): Frame {
    const end = window.lineEnd(start);
    if (end === window.text.length && !window.closed) return UNENDED_LINE;
    const line = this.charset.decode(window.text.slice(start, end));
    if (line instanceof BadRecord) return { kind: 'bad', start, end, reason: line.reason };
    return { kind: 'record', start, end, record: new RawObject(this.keys, [line]) };
  }
}
