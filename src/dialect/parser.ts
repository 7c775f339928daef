import type { Expr, Position, Query, SortKey } from './ast.js';
import { sqlError } from './errors.js';
import { readExpression, readSortKeys } from './syntax/expressions.js';
import { withIdentifiers, type Parameters } from './syntax/identifiers.js';
import { tokenize, type Token } from './syntax/lexer.js';
import { readQuery } from './syntax/queries.js';

/** How deep brackets, calls and subqueries may nest. Deeper text is refused before it can exhaust the stack. */
const MAX_NESTING = 128;

/** The greatest height of a syntax tree. Each step of a chain such as `a + b + …` or of UNIONs adds one. */
const MAX_HEIGHT = 300;

export function parseExpression(text: string): Expr {
  return whole(text, readExpression);
}

export function parseQuery(text: string, params?: Parameters): Query {
  return whole(text, readQuery, params);
}

/** Parses the keys of an ORDER BY clause, without the keywords ORDER BY. */
export function parseOrderBy(text: string): SortKey[] {
  return whole(text, readSortKeys);
}

function whole<T>(text: string, read: (parser: Parser) => T, params?: Parameters): T {
  const parser = new Parser(text, params);
  const result = read(parser);
  parser.accept(';');
  if (!parser.atEnd()) parser.fail('the end');
  return result;
}

/** A cursor over the tokens of a text. Its methods take keywords in upper case, one in each argument. */
export class Parser {
  private readonly tokens: Token[];
  private index = 0;
  private depth = 0;
  /** The height of the tallest tree read at this depth. */
  private height = 0;

  /** The parser needs `params` only for `IDENTIFIER(:name)` and `VERSION AS OF`. The translator binds the rest. */
  constructor(
    readonly text: string,
    readonly params: Parameters = {},
  ) {
    this.tokens = withIdentifiers(tokenize(text), params);
  }

  get at(): Position {
    return this.peek().at;
  }

  peek(ahead = 0): Token {
    return this.tokens[Math.min(this.index + ahead, this.tokens.length - 1)];
  }

  next(): Token {
    const token = this.peek();
    if (token.kind === 'invalid' || token.kind === 'end') this.fail('more');
    this.index++;
    return token;
  }

  atEnd(): boolean {
    return this.peek().kind === 'end';
  }

  /** Tests whether these keywords or symbols come next, without consuming them. */
  is(...keys: string[]): boolean {
    return keys.every((key, ahead) => this.peek(ahead).key === key);
  }

  /** Consumes these keywords or symbols if all of them come next. */
  accept(...keys: string[]): boolean {
    if (!this.is(...keys)) return false;
    this.index += keys.length;
    return true;
  }

  /** Consumes and returns whichever of these keywords or symbols comes next. */
  oneOf<Key extends string>(...keys: Key[]): Key | undefined {
    return keys.find((key) => this.accept(key));
  }

  expect(...keys: string[]): void {
    for (const key of keys) if (!this.accept(key)) this.fail(key);
  }

  fail(expected: string): never {
    const { kind, value, code, at, end } = this.peek();
    if (code) throw sqlError(code, value, at);
    const found = kind === 'end' ? 'the end' : this.text.slice(at.offset, Math.min(end, at.offset + 40));
    const cause = kind === 'invalid' ? value : `expected ${expected} but found ${found}`;
    throw sqlError('PARSE_SYNTAX_ERROR', `Syntax error at line ${at.line}, column ${at.column}: ${cause}`, at);
  }

  /** The text from a position to the end of the last consumed token. */
  textSince(start: Position): string {
    return this.text.slice(start.offset, this.tokens[this.index - 1].end);
  }

  /** Runs `read` one level deeper, and enforces MAX_NESTING. Every recursive rule must go through here. */
  nested<T>(read: () => T): T {
    if (this.depth >= MAX_NESTING) {
      throw sqlError('QUERY_TOO_COMPLEX', `The statement is nested more than ${MAX_NESTING} deep`, this.at);
    }
    const { height } = this;
    this.depth++;
    this.height = 0;
    try {
      return read();
    } finally {
      this.depth--;
      this.height = Math.max(height, this.height + 1);
    }
  }

  /** Counts one step of a chain against MAX_HEIGHT. A chain is read in a loop, so `nested` does not see it. */
  chained<T>(node: T): T {
    if (++this.height <= MAX_HEIGHT) return node;
    throw sqlError('QUERY_TOO_COMPLEX', `The statement chains more than ${MAX_HEIGHT} operations`, this.at);
  }

  list<T>(read: () => T): T[] {
    const items = [read()];
    while (this.accept(',')) items.push(read());
    return items;
  }

  bracketed<T>(read: () => T): T {
    this.expect('(');
    const result = this.nested(read);
    this.expect(')');
    return result;
  }

  bracketedList<T>(read: () => T): T[] {
    return this.bracketed(() => this.list(read));
  }

  isIdentifier(ahead = 0): boolean {
    const { kind } = this.peek(ahead);
    return kind === 'word' || kind === 'quoted' || kind === 'fault';
  }

  /** Reads a name: a word, text in backticks, or Synapse's text in square brackets. */
  identifier(): string {
    const start = this.peek();
    if (this.accept('[')) {
      do this.next();
      while (!this.is(']'));
      return this.text.slice(start.end, this.next().at.offset).toWellFormed();
    }
    return this.isIdentifier() && start.kind !== 'fault' ? this.next().value : this.fail('a name');
  }

  identifiers(): string[] {
    return this.bracketedList(() => this.identifier());
  }

  qualifiedName(): string[] {
    const parts = [this.identifier()];
    while (this.accept('.')) parts.push(this.identifier());
    return parts;
  }

  /** Reads a string literal. Adjacent literals are joined into one, as in Spark. */
  string(): string {
    if (this.peek().kind !== 'string') this.fail('text in quotes');
    let value = '';
    while (this.peek().kind === 'string') value += this.next().value;
    return value;
  }

  integer(): number {
    const { kind, value } = this.peek();
    if (kind !== 'number' || !/^\d{1,15}$/.test(value)) this.fail('a whole number');
    return Number(this.next().value);
  }
}
