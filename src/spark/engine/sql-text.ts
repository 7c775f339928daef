import { type Token, tokenize } from '../../dialect/syntax/lexer.js';
import { quoteName, quoteText } from '../connect/plans.js';

/**
 * Writes a user's SQL again from Silt's tokens and without comments, so that Spark cannot find anything in it that Silt
 * has not checked. `after` returns text to insert after a token.
 */
export function respell(text: string, after: (index: number, tokens: Token[]) => string = () => ''): string {
  const tokens = tokenize(text);
  const spell = ({ kind, value, at }: Token, index: number): string => {
    if (kind === 'string') return ` ${quoteText(value)} `;
    // Adjacent symbols stay adjacent, because together they may be one operator.
    const gap = tokens[index - 1]?.end === at.offset ? '' : ' ';
    return gap + (kind === 'quoted' ? quoteName(value) : value);
  };
  return tokens
    .map((token, index) =>
      token.kind === 'end' || token.key === ';' ? '' : spell(token, index) + after(index, tokens),
    )
    .join('');
}
