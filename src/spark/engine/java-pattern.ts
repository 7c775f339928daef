import type { Grammar } from '../../formats/vectorised/grammar.js';

/** An escape, a class, the end of a group that repeats, or any other character. */
const PIECE = /\\.|\[(?:\\.|[^\]\\])*\]|\)\*|./gs;

/**
 * A pattern for Java that matches one whole line, with its line feed, if one of the grammars does. Theirs look at
 * bytes and this one at characters, which comes to the same for valid UTF-8.
 */
export function javaPattern(grammars: readonly Pick<Grammar, 'line'>[]): string {
  const alternatives = grammars.map(({ line }) =>
    Buffer.from(line.source, 'latin1')
      .toString()
      .replaceAll(String.raw`\xef\xbb\xbf`, String.raw`\ufeff`)
      .replace(PIECE, inJava),
  );
  return String.raw`\A(?:${alternatives.join('|')})\z`;
}

function inJava(piece: string): string {
  // Java's `$` also matches before a last line end.
  if (piece === '$') return String.raw`\z`;
  // Java spends stack on each repeat that it might take back, and a long array would end the executor.
  if (piece === ')*') return ')*+';
  // Java nests and intersects classes.
  if (piece.startsWith('[')) return `[${piece.slice(1).replace(/\\.|[[&]/gs, (each) => each.padStart(2, '\\'))}`;
  return piece;
}
