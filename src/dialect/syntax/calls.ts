import type { Expr, ExprOf, FrameBound, Position, WindowSpec } from '../ast.js';
import type { Parser } from '../parser.js';
import { readExpression, readNamed, readSortKeys, readValue } from './expressions.js';
import { stringLiteral } from './literals.js';
import { readSqlType } from './types.js';

type Call = ExprOf<'call'>;

const TAKES_A_UNIT = new Map([
  ['timestampadd', 'timestampadd'],
  ['dateadd', 'timestampadd'],
  ['date_add', 'timestampadd'],
  ['timestampdiff', 'timestampdiff'],
  ['datediff', 'timestampdiff'],
  ['date_diff', 'timestampdiff'],
  ['timediff', 'timestampdiff'],
]);
const UNIT = /^(YEAR|QUARTER|MONTH|WEEK|DAY|DAYOFYEAR|HOUR|MINUTE|SECOND|MILLISECOND|MICROSECOND)$/;

/** The keywords that may separate a function's arguments in place of commas, in order. */
const SEPARATORS = new Map([
  ['substring', ['FROM', 'FOR']],
  ['substr', ['FROM', 'FOR']],
  ['overlay', ['PLACING', 'FROM', 'FOR']],
  ['position', ['IN']],
]);

export function readCall(p: Parser): Expr {
  const { at } = p;
  const name = p.identifier().toLowerCase();
  if (name === 'cast' || name === 'try_cast') {
    return p.bracketed((): Expr => {
      const operand = readExpression(p);
      p.expect('AS');
      if (name === 'cast' && p.is('INTERVAL', ')') && p.accept('INTERVAL')) {
        return { kind: 'call', at, name: 'make_interval', args: [operand], keywords: true };
      }
      return { kind: 'cast', at, operand, type: readSqlType(p), orNull: name === 'try_cast' };
    });
  }
  const call = p.bracketed(() => readArguments(p, name, at));
  if (p.accept('WITHIN', 'GROUP')) {
    call.withinGroup = p.bracketed(() => {
      p.expect('ORDER', 'BY');
      return readSortKeys(p);
    });
  }
  if (p.accept('FILTER', '(', 'WHERE')) {
    call.filter = readExpression(p);
    p.expect(')');
  }
  readNullTreatment(p, call);
  if (p.accept('OVER')) call.over = readWindow(p);
  return call;
}

function readNullTreatment(p: Parser, call: Call): void {
  if (p.accept('IGNORE', 'NULLS')) call.ignoreNulls = true;
  else p.accept('RESPECT', 'NULLS');
}

function readArguments(p: Parser, name: string, at: Position): Call {
  const call: Call = { kind: 'call', at, name, args: [] };
  if (p.is(')')) return call;
  if (name === 'trim') return readTrim(p, call);
  if (name === 'extract' && p.peek(1).key === 'FROM') {
    const field = stringLiteral(p.next().value, at);
    p.next();
    return { ...call, args: [field, readValue(p)], keywords: true };
  }
  const separators = SEPARATORS.get(name);
  if (separators) {
    call.args.push(readValue(p));
    if (name === 'position' && p.is('IN')) call.name = 'locate';
    for (const word of separators) if (p.accept(word)) call.args.push(readValue(p));
    while (p.accept(',')) call.args.push(readValue(p));
    return call;
  }
  if (p.accept('DISTINCT')) call.distinct = true;
  else if (![',', ')'].includes(p.peek(1).key)) p.accept('ALL');
  const unit = p.peek();
  call.args = p.list(() => (name === 'struct' ? readNamed(p) : readExpression(p)));
  readNullTreatment(p, call);
  const withUnit = TAKES_A_UNIT.get(name);
  if (!withUnit || call.args.length !== 3 || !UNIT.test(unit.key)) return call;
  return { ...call, name: withUnit, args: [stringLiteral(unit.value, unit.at), ...call.args.slice(1)], keywords: true };
}

/** `trim([BOTH | LEADING | TRAILING] [characters] FROM text)` becomes trim, ltrim or rtrim of (characters, text). */
function readTrim(p: Parser, call: Call): Call {
  const side = [',', ')'].includes(p.peek(1).key) ? undefined : p.oneOf('BOTH', 'LEADING', 'TRAILING');
  const args = p.is('FROM') ? [] : [readExpression(p)];
  if (p.oneOf('FROM', ',')) args.push(readExpression(p));
  return { ...call, name: side === 'LEADING' ? 'ltrim' : side === 'TRAILING' ? 'rtrim' : 'trim', args };
}

export function readWindow(p: Parser): WindowSpec {
  const spec: WindowSpec = { partitionBy: [], orderBy: [] };
  if (!p.is('(')) return { ...spec, name: p.identifier() };
  return p.bracketed(() => {
    if (p.isIdentifier() && p.peek(1).key === ')') spec.name = p.identifier();
    if (p.accept('PARTITION', 'BY') || p.accept('DISTRIBUTE', 'BY')) spec.partitionBy = p.list(() => readExpression(p));
    if (p.accept('ORDER', 'BY') || p.accept('SORT', 'BY')) spec.orderBy = readSortKeys(p);
    const unit = p.oneOf('ROWS', 'RANGE');
    if (!unit) return spec;
    const between = p.accept('BETWEEN');
    const start = readBound(p);
    if (between) p.expect('AND');
    const end: FrameBound = between ? readBound(p) : { side: 'current' };
    return { ...spec, frame: { unit: unit === 'ROWS' ? 'rows' : 'range', start, end } };
  });
}

function readBound(p: Parser): FrameBound {
  if (p.accept('CURRENT', 'ROW')) return { side: 'current' };
  const offset = p.accept('UNBOUNDED') ? undefined : readValue(p);
  const side = p.oneOf('PRECEDING', 'FOLLOWING') ?? p.fail('PRECEDING or FOLLOWING');
  return { side: side === 'PRECEDING' ? 'preceding' : 'following', offset };
}
