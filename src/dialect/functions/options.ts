/** The type of the argument in which the JSON and CSV functions take their options. */
import { mapOf, STRING, type DataType } from '../../core/types.js';
import { unsupported } from '../errors.js';
import type { Operand } from '../semantics/typed.js';
import { constantOf, type Call } from './define.js';

export const OPTIONS = mapOf(STRING, STRING);

/** The values of options, by their names in lower case. */
export type Options = Map<string, string>;

export function optionsOf(given: Operand | undefined, call: Call, known: string[]): Options {
  const pairs = (given && constantOf<[string, string][]>(given, call)) ?? [];
  const other = pairs.find(
    ([name, value]) => !known.includes(name.toLowerCase()) && !/^mode,permissive$/i.test(`${name},${value}`),
  );
  if (other) throw unsupported(`The option ${other[0]} of ${call.name}`);
  return new Map(pairs.map(([name, value]) => [name.toLowerCase(), value]));
}

export function patternFor({ kind }: DataType, options: Options): string | undefined {
  return options.get(kind === 'date' ? 'dateformat' : kind === 'timestamp' ? 'timestampformat' : 'timestampntzformat');
}
