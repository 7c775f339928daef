import { type Token, tokenize } from '../../dialect/syntax/lexer.js';
import { quoteName, quoteText } from '../connect/plans.js';

/**
 * Users' SQL as Spark is given it: spelt anew from Silt's tokens, without comments, so that Spark cannot read anything
 * in it that Silt has not checked. `after` gives text to put after a token.
 */
export function respell(text: string, after: (index: number, tokens: Token[]) => string = () => ''): string {
  const tokens = tokenize(text);
  const spell = ({ kind, value, at }: Token, index: number): string => {
    if (kind === 'string') return ` ${quoteText(value)} `;
    // Two symbols may be one operator.
    const gap = tokens[index - 1]?.end === at.offset ? '' : ' ';
    return gap + (kind === 'quoted' ? quoteName(value) : value);
  };
  return tokens
    .map((token, index) =>
      token.kind === 'end' || token.key === ';' ? '' : spell(token, index) + after(index, tokens),
    )
    .join('');
}
