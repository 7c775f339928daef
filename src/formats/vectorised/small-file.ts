import { isAscii } from 'node:buffer';
import type { InputResult } from '../decoder.js';
import { matchLines } from './grammar.js';
import type { VectorisedLines } from './vectorised-lines.js';

const JSON_LINES = Object.freeze({ format: 'json' });

/**
 * Takes the whole of a new file that holds nothing but ASCII JSON lines of a kind already met. Opening a reader on such
 * a file would cost several times what its lines do, and come to the same.
 */
export function takeSmallFile(vectorised: VectorisedLines, bytes: Buffer, input: number): InputResult | undefined {
  if (bytes[0] !== 0x7b || bytes[bytes.length - 1] !== 10 || !isAscii(bytes)) return undefined;
  const text = bytes.toString('latin1');
  for (const grammar of vectorised.grammars?.json ?? []) {
    const { end, lines } = matchLines(grammar.line, text, 0, text.length);
    if (lines === 0) continue;
    if (end < text.length) return undefined;
    vectorised.addLines(grammar, bytes, input, 1, lines);
    const cursor = { offset: end, line: lines, state: JSON_LINES };
    return { outcome: 'complete', cursor, rows: lines, rejectedRows: 0, droppedRows: 0 };
  }
  return undefined;
}
