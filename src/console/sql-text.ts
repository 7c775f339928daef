export interface Token {
  kind: 'comment' | 'string' | 'number' | 'keyword' | 'plain';
  text: string;
}

const TOKEN =
  /(?<comment>--.*|\/\*[^]*?(?:\*\/|$))|(?<string>\b[rR]'[^']*'?|'(?:[^'\\]|\\[^])*'?|"(?:[^"\\]|\\[^])*"?)|(?<number>\b\d+(?:\.\d+)?\b)|`[^`]*`?|\w+|\s+|[^]/g;

const KEYWORDS = new Set(
  `add all alter and as asc between by case cast create cross database delete desc describe detail distinct drop else end
  except exists explain false from full group having history if in inner insert intersect interval into is join lateral
  left like limit location matched merge not null of offset on optimize or order outer over overwrite partition
  partitioned replace restore right select set show table tables temporary then to true union update use using vacuum
  values version view when where with zorder`.split(/\s+/),
);

/** Splits SQL just finely enough to colour it and to find its statements. Joining the tokens gives the text back. */
export function tokenize(text: string): Token[] {
  return [...text.matchAll(TOKEN)].map(({ 0: match, groups }) => {
    const kind = (['comment', 'string', 'number'] as const).find((each) => groups![each] !== undefined);
    return { kind: kind ?? (KEYWORDS.has(match.toLowerCase()) ? 'keyword' : 'plain'), text: match };
  });
}

export interface Statement {
  text: string;
  /** True if the statement changes nothing, so that a download may safely run it again. */
  onlyReads: boolean;
}

export function statementsOf(script: string): Statement[] {
  const groups: Token[][] = [[]];
  for (const token of tokenize(script)) {
    if (token.text === ';') groups.push([]);
    else groups.at(-1)!.push(token);
  }
  return groups.flatMap((tokens) => {
    const words = tokens.filter(({ kind, text }) => kind !== 'comment' && text.trim()).map(({ text }) => text);
    if (words.length === 0) return [];
    const onlyReads =
      /^(select|with|values|table|from|show|desc(ribe)?|\()$/i.test(words[0]) &&
      !words.some((word) => /^(insert|update|delete|merge)$/i.test(word));
    return [{ text: tokens.map(({ text }) => text).join(''), onlyReads }];
  });
}
