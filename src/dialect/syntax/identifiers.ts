/** Expands `IDENTIFIER('db.' || :name)`, a name given as text. The text can only become a name, never other SQL. */
import { tokenize, type Token } from './lexer.js';

export type Parameters = Readonly<Record<string, unknown>>;

/** Bounds a name, since a short statement could join one long parameter to itself many times. */
const MAX_NAME_CHARS = 2048;

export function unbound(name: string): [code: string, message: string] {
  return ['UNBOUND_SQL_PARAMETER', `No value was given for the parameter :${name}`];
}

/** Replaces each IDENTIFIER clause with the tokens of its name. An invalid clause becomes a token, not an exception. */
export function withIdentifiers(tokens: Token[], params: Parameters): Token[] {
  const result: Token[] = [];
  for (let i = 0; i < tokens.length; i++) {
    const parts = tokens[i].key === 'IDENTIFIER' && tokens[i + 1].key === '(' ? partsAt(tokens, i + 2) : undefined;
    if (!parts) result.push(tokens[i]);
    else {
      const place = { at: tokens[i].at, end: tokens[parts.closing].end };
      for (const token of nameTokens(parts.texts, params)) result.push({ ...token, ...place });
      i = parts.closing;
    }
  }
  return result;
}

/** Collects the strings and parameters that `||` joins up to a closing bracket. Anything else gives undefined. */
function partsAt(tokens: Token[], start: number): { texts: Token[]; closing: number } | undefined {
  const texts: Token[] = [];
  for (let i = start; ; i++) {
    if (tokens[i].key === ':' && tokens[i + 1].kind === 'word') i++;
    else if (tokens[i].kind !== 'string') return undefined;
    texts.push(tokens[i++]);
    if (tokens[i].key === ')') return { texts, closing: i };
    if (tokens[i].key !== '||') return undefined;
  }
}

function nameTokens(texts: Token[], params: Parameters): Omit<Token, 'at' | 'end'>[] {
  const fault = (code: string, value: string): Omit<Token, 'at' | 'end'>[] => [{ kind: 'fault', key: '', code, value }];
  let name = '';
  for (const { kind, value } of texts) {
    const given = kind === 'string' ? value : Object.hasOwn(params, value) ? params[value] : undefined;
    if (given === undefined) return fault(...unbound(value));
    if (typeof given !== 'string') return fault('NOT_A_CONSTANT_STRING', `IDENTIFIER needs text, but :${value} is not`);
    if ((name += given).length > MAX_NAME_CHARS) return fault('INVALID_IDENTIFIER', 'This name is too long');
  }
  const tokens = tokenize(name).slice(0, -1);
  const fits = ({ kind, key }: Token, i: number): boolean => (i % 2 ? key === '.' : ['word', 'quoted'].includes(kind));
  if (tokens.length % 2 === 0 || !tokens.every(fits)) {
    const message = `"${name.slice(0, 100)}" is not a name. Put a part with other signs than _ in backticks`;
    return fault('PARSE_SYNTAX_ERROR', message);
  }
  // Each word loses its key, so that the parser cannot take it for a keyword.
  return tokens.map((token, i) => (i % 2 ? token : { ...token, key: '' }));
}
