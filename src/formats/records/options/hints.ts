import { parseSchema } from '../../../core/ddl.js';
import type { Field } from '../../../core/types.js';

/** The type that `schemaHints` gives a column or nested field. In `parents`, `element` means an array's elements. */
export interface Hint {
  parents: readonly string[];
  field: Field;
}

const NAME = /\s*(?:`((?:[^`]|``)+)`|([\p{L}\p{N}_]+))\./uy;

/** Parses Auto Loader's form: DDL whose names may be paths, as in `ts TIMESTAMP, position.lat DOUBLE`. */
export function parseHints(text: string): Hint[] {
  return splitAtCommas(text).map((piece) => {
    const parents: string[] = [];
    let at = (NAME.lastIndex = 0);
    for (let match; (match = NAME.exec(piece)); at = NAME.lastIndex) {
      parents.push(match[2] ?? match[1].replaceAll('``', '`'));
    }
    return { parents, field: parseSchema(piece.slice(at))[0] };
  });
}

function splitAtCommas(text: string): string[] {
  const pieces = [''];
  let depth = 0;
  for (const [token] of text.matchAll(/`[^`]*`|'(?:[^'\\]|\\.)*'|[^]/g)) {
    if (token === '<' || token === '(') depth++;
    if (token === '>' || token === ')') depth--;
    if (token === ',' && depth === 0) pieces.push('');
    else pieces[pieces.length - 1] += token;
  }
  return pieces;
}
